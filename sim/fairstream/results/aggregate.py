"""Add up one point's shards into rows of the tables."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fairstream.planning.plan import Plan, Point
from fairstream.results.intervals import ber_interval, ratio_of_means, sinr_ratio
from fairstream.simulation import columns
from fairstream.simulation.cell import file_name
from fairstream.simulation.samples import BY_STREAM, BY_USER, NETWORK, QUALITY, STATUS
from fairstream.storage import shards
from fairstream.storage.moments import Moments

Rows = Iterator[tuple[str, dict[str, Any]]]  # a table's name, and values by column


def rows_of(plan: Plan, point: Point, trials: int) -> Rows:
    total: dict[str, Moments] = {}
    beamforming = 0.0
    for part in point.shards(trials):
        with shards.reading(plan.folder, name := file_name(point.cell, part)) as shard:
            total = shards.added(total, shard.moments())
            beamforming += shard.facts["beamforming_seconds"]
            yield from _kept_rows(plan, point, shard)
            job = {"first_trial": part.start, "trials": len(part), "shard": name}
            yield "jobs", plan.row_keys(point) | job | dict(shard.facts)
    for rule in point.rules:
        prefix = f"{point.cell.rules.index(rule)} "
        moments = {name.removeprefix(prefix): each for name, each in total.items()}
        keys = plan.row_keys(point, rule) | plan.channel_columns(point.cell.source)
        yield from _mean_rows(plan, point, keys | {"trials": trials}, moments)
        ruling = moments["seconds"].sums.item()
        times = {"beamforming_seconds": beamforming, "rule_seconds": ruling, "trials": trials}
        yield "timing", keys | times | {"seconds_per_trial": (beamforming + ruling) / trials}


def _kept_rows(plan: Plan, point: Point, shard: shards.Shard) -> Rows:
    def copied(table: str, name: str, names: Sequence[str], fairness: str, **keys: Any) -> Rows:
        for rows in shard.rows(name):
            yield (
                table,
                plan.row_keys(point, fairness) | keys | dict(zip(names, rows.T, strict=True)),
            )

    systems = [point.cell.source.shape]
    traced, by_trial = columns.trace_columns(systems), columns.trial_columns(systems)
    by_trial += plan.metric_columns(point.cell)
    yield from copied("traces", "algorithm trace", traced, fairness="none")
    for number, rule in enumerate(point.cell.rules):
        yield from copied("traces", f"{number} trace", traced, fairness=rule)
        yield from copied("trials", f"{number} trials", by_trial, fairness=rule)
        yield from copied("user_trials", f"{number} users", ("trial", "user", *BY_USER), rule)
        for index, curve in enumerate(point.cell.curves):
            name, names = f"{number} errors {index}", ("trial", "user", "stream", "errors")
            yield from copied("errors", name, names, fairness=rule, **curve._asdict())


def _mean_rows(plan: Plan, point: Point, keys: dict[str, Any], moments: dict[str, Moments]) -> Rows:
    system = point.cell.source.shape
    user, stream = np.argwhere(system.stream_mask).T + 1
    streams = {"user": user, "stream": stream}
    by_stream = _means(BY_STREAM, moments["streams"])
    ratio, ratio_error = sinr_ratio(moments["ratio"], by_stream["sinr"], system)
    quality = *QUALITY, *NETWORK, *plan.metric_columns(point.cell)
    summary = _means(STATUS, moments["status"]) | _means(quality, moments["quality"])
    yield "summary", keys | summary | {"sinr_ratio": ratio, "sinr_ratio_se": ratio_error}
    yield "streams", keys | streams | by_stream
    yield "users", keys | {"user": np.arange(system.K) + 1} | _means(BY_USER, moments["users"])

    for index, curve in enumerate(point.cell.curves):
        counts = moments[f"errors {index}"]
        ber = {"errors": counts.sums[:, 0], "bits": counts.sums[:, 1]}
        ber["ber"], ber["ber_se"] = ratio_of_means(counts)
        ber["ber_low"], ber["ber_high"] = ber_interval(counts)
        if model := moments.get(f"model {index}"):
            ber["ber_model"], ber["ber_model_se"] = ratio_of_means(model)
        by_stream, in_all = ({name: x[part] for name, x in ber.items()} for part in (slice(-1), -1))
        sending = by_stream["errors"][by_stream["bits"] > 0]
        spread = np.std(sending, ddof=1) if len(sending) > 1 else np.nan
        yield "ber", keys | curve._asdict() | streams | by_stream
        yield "ber_summary", keys | curve._asdict() | in_all | {"errors_std": spread}


def _means(names: Sequence[str], moments: Moments) -> dict[str, np.ndarray]:
    means, errors = (x.reshape(len(names), -1) for x in (moments.means, moments.standard_errors))
    return dict(zip([*names, *(f"{name}_se" for name in names)], [*means, *errors], strict=True))
