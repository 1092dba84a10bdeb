"""Statistics of values by trial.

A sample is [2, trial]: two values for each trial, and the metric is the ratio of their means.
A failed trial has NaN.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from fairstream.engine.estimates import CONFIDENCE, ber_interval, reach
from fairstream.errors import FairstreamError
from fairstream.methods.modulation import Modulation
from fairstream.model.system import System
from fairstream.results.stored import StoredResults, with_power
from fairstream.storage.moments import Moments
from fairstream.storage.schema import CURVE, KEYS
from fairstream.values import nearest

Row = Mapping[str, Any]


def sample_of(results: StoredResults, metric: str, row: Row) -> np.ndarray:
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


_MOST_STEPS = 200


class Estimate(NamedTuple):
    y: float
    low: float
    high: float
    sample: np.ndarray  # for paired differences: see results/samples.py


def mean(values: np.ndarray) -> Estimate:
    by_trial = values.mean(1)
    moments = Moments.of(by_trial[None, None, ~np.isnan(by_trial)])
    y, half = moments.means[0], reach(moments.standard_errors[0], moments.count)
    return Estimate(y, y - half, y + half, np.stack([by_trial, np.ones_like(by_trial)]))


def share_below(values: np.ndarray, limit: float) -> Estimate:
    counts = np.where(np.isnan(values), np.nan, [values < limit, np.ones_like(values)]).sum(2)
    moments = Moments.of(counts[None][..., ~np.isnan(counts[0])])
    low, high = ber_interval(moments)
    return Estimate(moments.mean[0, 0] / values.shape[1], low[0], high[0], counts)


def percentile(values: np.ndarray, percent: float) -> Estimate:
    """Woodruff's interval: that of the share below it, read off the distribution."""
    if not len(sound := values[~np.isnan(values).any(1)]):
        return mean(values)
    y = float(np.percentile(sound, percent))
    share = mean(np.where(np.isnan(values), np.nan, values <= y))
    half = np.nan_to_num(share.high - share.y)
    low, high = np.quantile(sound, np.clip([percent / 100 - half, percent / 100 + half], 0, 1))
    # To first order, a trial moves the percentile by its share below, over the density.
    moved = y - (share.sample[0] - share.y) * ((high - low) / (2 * half) if half else 0)
    low, high = (low, high) if len(sound) > 1 else (np.nan, np.nan)
    return Estimate(y, low, high, np.stack([moved, np.ones_like(moved)]))


def cdf(values: np.ndarray) -> pd.DataFrame:
    """The share at or below some of the values, the tails among them.

    The interval is Clopper and Pearson's for as many values as there are trials.
    """
    sound = values[~np.isnan(values).any(1)]
    if not (count := len(ordered := np.sort(sound, None))):
        return pd.DataFrame({"x": [np.nan], "y": np.nan})
    ranks = np.union1d(
        np.linspace(1, count, _MOST_STEPS).round(), np.geomspace(1, count, 30).round()
    )
    x = np.unique(ordered[ranks.astype(int) - 1])
    y = np.searchsorted(ordered, x, side="right") / count
    below, above, tail = y * len(sound), (1 - y) * len(sound), (1 - CONFIDENCE) / 2
    high = np.where(y == 1, 1, betaincinv(below + 1, above, 1 - tail))
    return pd.DataFrame({"x": x, "y": y, "low": betaincinv(below, above + 1, tail), "high": high})


def snr_at(table: pd.DataFrame, target: float) -> pd.DataFrame:
    """`table` has rows of `ber_summary`. The bounds are where those of the BER cross."""
    if table.empty:
        raise FairstreamError("the study counted no bit errors: it needs ber: true")
    keys, rows = [key for key in KEYS | CURVE if key != "snr_db"], []
    for values, curve in table.groupby(keys, sort=False):
        snr, ber, low, high = (
            curve.sort_values("snr_db")[["snr_db", "ber", "ber_low", "ber_high"]].to_numpy().T
        )
        found = crossing(snr, ber, target)
        bounds = crossing(snr, low, target, is_bound=True), crossing(snr, high, target)
        noise_dbm = (curve.power_dbm - curve.snr_db).iloc[0]
        rows.append([*values, found, *bounds, found + noise_dbm])
    names = [*keys, "snr_db", "low", "high"]
    return pd.DataFrame(rows, columns=[*names, "power_dbm"])[with_power(names, table)]


def crossing(snr_db: np.ndarray, ber: np.ndarray, target: float, is_bound: bool = False) -> float:
    """The first fall to the target, linear in log BER. NaN if there is none.

    A fall to zero has no slope. For a lower bound, it may lie right after the last point.

    >>> crossing(np.array([0, 10, 20]), np.array([0.1, 0.01, 0.0001]), 0.001)
    15.0
    """
    for i in np.flatnonzero((ber[:-1] >= target) & (ber[1:] <= target) & (ber[:-1] > ber[1:]))[:1]:
        if ber[i + 1] > 0:
            share = np.log(ber[i] / target) / np.log(ber[i] / ber[i + 1])
            return float(snr_db[i] + share * (snr_db[i + 1] - snr_db[i]))
        if is_bound:
            return float(snr_db[i])
    return np.nan
