"""The rows of means of one point under one rule."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fairstream.planning.plan import Plan, Point
from fairstream.results.intervals import ber_interval, ratio_of_means, sinr_ratio
from fairstream.simulation.parts import Part
from fairstream.simulation.samples import BY_STREAM, BY_USER, NETWORK, QUALITY, STATUS
from fairstream.storage.moments import Moments

Rows = Iterator[tuple[str, dict[str, Any]]]  # a table's name, and values by column
Totals = dict[Part, dict[str, Moments]]


def mean_rows(plan: Plan, point: Point, rule: str, totals: Totals) -> Rows:
    system, [measures] = point.cell.source.shape, point.parts_of("measures", rule)
    moments = totals[measures]
    trials = {"trials": (count := moments["status"].count)}
    user, stream = np.argwhere(system.stream_mask).T + 1
    streams = {"user": user, "stream": stream}

    by_stream = _means(BY_STREAM, moments["streams"])
    ratio, ratio_error = sinr_ratio(moments["ratio"], by_stream["sinr"], system)
    summary = _means(STATUS, moments["status"]) | _means((*QUALITY, *NETWORK), moments["quality"])
    for part in point.parts_of("metric", rule):
        summary |= _means([plan.column_of(part)], totals[part]["metric"])
    yield "summary", trials | summary | {"sinr_ratio": ratio, "sinr_ratio_se": ratio_error}
    yield "streams", streams | by_stream
    yield "users", {"user": np.arange(system.K) + 1} | _means(BY_USER, moments["users"])

    beamforming, ruling = (moments[name].sums.item() for name in ("design_seconds", "seconds"))
    times = {"beamforming_seconds": beamforming, "rule_seconds": ruling}
    yield "timing", trials | times | {"seconds_per_trial": (beamforming + ruling) / count}

    for part in point.parts_of("curve", rule):
        counts = totals[part]["errors"]
        ber = {"errors": counts.sums[:, 0], "bits": counts.sums[:, 1]}
        ber["ber"], ber["ber_se"] = ratio_of_means(counts)
        ber["ber_low"], ber["ber_high"] = ber_interval(counts)
        if model := totals[part].get("model"):
            ber["ber_model"], ber["ber_model_se"] = ratio_of_means(model)
        by_stream, in_all = (
            {name: x[which] for name, x in ber.items()} for which in (slice(-1), -1)
        )
        sending = by_stream["errors"][by_stream["bits"] > 0]
        spread = np.std(sending, ddof=1) if len(sending) > 1 else np.nan
        yield "ber", trials | part.keys | streams | by_stream
        yield "ber_summary", trials | part.keys | in_all | {"errors_std": spread}


def _means(names: Sequence[str], moments: Moments) -> dict[str, np.ndarray]:
    means, errors = (x.reshape(len(names), -1) for x in (moments.means, moments.standard_errors))
    return dict(zip([*names, *(f"{name}_se" for name in names)], [*means, *errors], strict=True))
