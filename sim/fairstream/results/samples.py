"""A metric by trial, and the paired difference of two such samples.

A sample is [2, trial]: two values for each trial, and the metric is the ratio of their means.
A failed trial has NaN.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fairstream.engine.estimates import reach
from fairstream.errors import FairstreamError
from fairstream.methods.modulation import Modulation
from fairstream.model.system import System
from fairstream.storage.moments import Moments
from fairstream.storage.schema import KEYS
from fairstream.values import nearest

if TYPE_CHECKING:
    from fairstream.results.reader import Results

Row = Mapping[str, Any]


def sample_of(results: "Results", metric: str, row: Row) -> np.ndarray:
    """`metric` is `ber` or a column of `trials`."""
    trials = results.by_trial("trials")
    metrics = ["ber", *(name for name in trials.columns if name not in KEYS)]
    if metric not in metrics:
        raise FairstreamError(f"unknown metric {metric!r}. {nearest(metric, metrics)}")
    [values] = trials.read(row, "dead_streams" if metric == "ber" else metric)
    if not len(values):
        raise FairstreamError(f"{row['experiment']} kept no trials: it needs save_trials: true")
    if metric != "ber":
        return np.stack([values, np.ones_like(values)])
    live = np.rint((1 - values) * System.parse(row["system"]).stream_mask.sum())
    symbols = results.study["experiments"][row["experiment"]]["ber"]["symbols"]
    trial, errors = results.by_trial("errors").read(row, "trial", "errors")
    bits = live * symbols * Modulation(row["modulation"]).bits
    return np.stack([np.bincount(trial.astype(int), errors, len(bits)), bits])


def difference(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    """On the trials that both have, with its 95% interval."""
    shared = min(first.shape[1], second.shape[1])
    both = np.concatenate([first[:, :shared], second[:, :shared]])
    moments = Moments.of(both.compress(~np.isnan(both).any(0), 1)[None])
    value_a, weight_a, value_b, weight_b = moments.mean[0]
    with np.errstate(all="ignore"):
        a, b = value_a / weight_a, value_b / weight_b
        gradient = np.array([[1 / weight_a, -a / weight_a, -1 / weight_b, b / weight_b]])
    found = between(a, b, moments.standard_error(gradient)[0], moments.count)
    return {"trials": moments.count, "failed": shared - moments.count} | found


def between(a: float, b: float, error: float, trials: float) -> dict[str, float]:
    half = reach(error, trials)
    gap = {"difference": a - b, "difference_se": error, "low": a - b - half, "high": a - b + half}
    return {"trials": trials, "a": a, "b": b} | gap
