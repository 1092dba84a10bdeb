"""Differences between two algorithms or rules on the channels that both ran."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fairstream.errors import FairstreamError
from fairstream.link.modulation import Modulation
from fairstream.results.intervals import reach
from fairstream.results.selection import select
from fairstream.simulation.columns import CURVE, KEYS
from fairstream.storage.moments import Moments
from fairstream.values import nearest

if TYPE_CHECKING:
    from fairstream.results.reader import Results


def compare(
    results: "Results", metric: str, a: dict[str, Any], b: dict[str, Any], where: dict[str, Any]
) -> pd.DataFrame:
    if not (isinstance(a, dict) and isinstance(b, dict) and a and a.keys() == b.keys()):
        raise FairstreamError('give both sides by the same keys, as in {"algorithm": "dia"}')
    if "system" in a:
        raise FairstreamError("different systems share no channels, so they cannot be paired")
    table = results.ber_summary if metric == "ber" else results.summary
    if table.empty:
        raise FairstreamError("the study counted no bit errors")
    keys = [key for key in KEYS | CURVE if key in table]
    shared = [key for key in keys if key not in a]
    first, second = (select(table, **where | side)[keys] for side in (a, b))
    rows = []
    for pair in first.merge(second, on=shared, suffixes=("", " b")).to_dict("records"):
        sides = [{key: pair.get(key + end, pair[key]) for key in keys} for end in ("", " b")]
        samples = (_samples(results, metric, side) for side in sides)
        rows.append({key: pair[key] for key in shared} | _difference(*samples))
    if not rows:
        raise FairstreamError(f"{a} and {b} have no rows that agree in the other keys")
    return pd.DataFrame(rows)


def _samples(results: "Results", metric: str, keys: dict[str, Any]) -> pd.DataFrame:
    """By trial, the two sums whose ratio is the metric. A failed trial has NaN."""
    trials = results.table("trials", **{key: keys[key] for key in KEYS}).set_index("trial")
    if trials.empty:
        raise FairstreamError(f"{keys['experiment']} kept no trials: it needs save_trials: true")
    if metric != "ber":
        metrics = [name for name in trials if name not in KEYS]
        if metric not in metrics:
            raise FairstreamError(
                f"unknown metric {metric!r}. {nearest(metric, ['ber', *metrics])}"
            )
        return pd.DataFrame({"value": trials[metric].astype(float), "weight": 1.0})
    symbols = results.study["experiments"][keys["experiment"]]["ber"]["symbols"]
    live = (trials.filter(regex=r"^sinr_\d") > 0).sum(axis=1).mask(trials.failed)
    errors = results.table("errors", **keys).groupby("trial").errors.sum()
    bits = live * symbols * Modulation(keys["modulation"]).bits
    return pd.DataFrame({"value": errors.reindex(trials.index, fill_value=0), "weight": bits})


def _difference(first: pd.DataFrame, second: pd.DataFrame) -> dict[str, float]:
    both = pd.concat([first, second], axis=1, join="inner")
    moments = Moments.of(both.dropna().to_numpy(float).T[None])
    value_a, weight_a, value_b, weight_b = moments.mean[0]
    with np.errstate(all="ignore"):
        a, b = value_a / weight_a, value_b / weight_b
        gradient = np.array([[1 / weight_a, -a / weight_a, -1 / weight_b, b / weight_b]])
    error = moments.standard_error(gradient)[0]
    half = reach(error, moments.count)
    return {
        "trials": moments.count,
        "failed": len(both) - moments.count,
        "a": a,
        "b": b,
        "difference": a - b,
        "difference_se": error,
        "low": a - b - half,
        "high": a - b + half,
    }
