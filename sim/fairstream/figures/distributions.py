"""Statistics of values [trial, value]. A trial's values, as of its users, are not independent."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from fairstream.engine.estimates import CONFIDENCE, ber_interval, reach
from fairstream.storage.moments import Moments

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
