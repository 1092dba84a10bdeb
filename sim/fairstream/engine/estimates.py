"""95% intervals from the sums that shards keep. The channel is the sampling unit.

docs/statistics.md gives each method, and how often its interval holds the truth.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from fairstream.model.system import System
from fairstream.storage.columns import SHARES
from fairstream.storage.moments import Moments

CONFIDENCE = 0.95
FEWEST_TRIALS = 28
_ROUNDING = 1e-9
_CLOSE = 3.5  # standard errors, within which another pair of streams may have the larger ratio


def half_width(error: Any, trials: Any) -> Any:
    """Of Student's interval."""
    return error * stdtrit(trials - 1, (1 + CONFIDENCE) / 2)


def is_unreliable(moments: Moments) -> np.ndarray:
    """[group, variable]: whether the trials are too few, or too skewed, for Student's interval.

    The rule is Cochran's, as Sugden, Smith and Jones refined it.
    """
    squares = moments.squares
    with np.errstate(all="ignore"):
        varies = np.sqrt(squares / moments.count) > _ROUNDING * abs(moments.mean)
        skewness = np.sqrt(moments.count) * moments.cubes / squares**1.5
    return varies & (moments.count < FEWEST_TRIALS + 25 * skewness**2)


def ratio_of_means(moments: Moments) -> tuple[np.ndarray, np.ndarray]:
    """Each group's first variable over its second, and the standard error of that."""
    with np.errstate(all="ignore"):  # a stream that is always dead sends no bits
        ratio = moments.sums[:, 0] / moments.sums[:, 1]
        gradient = np.stack([np.ones_like(ratio), -ratio], axis=1) / moments.mean[:, 1:]
        return ratio, moments.standard_error(gradient)


def clopper_pearson(share: Any, size: Any) -> tuple[np.ndarray, np.ndarray]:
    """The interval of a share of so many independent draws, which need not be a whole number."""
    hits, misses, tail = size * share, size * (1 - share), (1 - CONFIDENCE) / 2
    low = np.where(share <= 0, 0, betaincinv(hits, misses + 1, tail))
    return low, np.where(share >= 1, 1, betaincinv(hits + 1, misses, 1 - tail))


def effective_size(share: Any, variance: Any, trials: Any, draws: Any) -> Any:
    """The independent draws that would give a share this variance (Korn and Graubard).

    The draws within a trial are correlated, so it lies between the trials and all the draws.
    """
    with np.errstate(all="ignore"):
        return np.minimum(np.fmax(share * (1 - share) / variance, trials), draws)


def mean_interval(column: str, mean: Any, error: Any, trials: Any) -> tuple[Any, Any]:
    """Of a column of the tables. A share that is 0 in every trial so far is not known to be 0."""
    if column in SHARES:
        return clopper_pearson(mean, effective_size(mean, error**2, trials, 1e12))
    half = half_width(error, trials)
    return mean - half, mean + half


def share_interval(counts: Moments) -> tuple[np.ndarray, np.ndarray]:
    """Of a BER or another share. `counts` is of each trial's hits and draws: its errors and bits.

    The lower end is Clopper and Pearson's on the effective size. A sample that has missed its
    worst channels understates its variance too, so the upper end first adds one more trial like
    the worst seen, as Fay and Feuer do. That end never falls when a hit is added.
    """
    (share, error), trials, draws = ratio_of_means(counts), counts.count, counts.sums[:, 1]
    low, _ = clopper_pearson(share, effective_size(share, error**2, trials, draws))
    with np.errstate(all="ignore"):
        worst = np.clip(counts.largest[:, 0] / counts.mean[:, 1], share, 1)
        mean = (trials * share + worst) / (trials + 1)
        scatter = np.nan_to_num(error**2) * trials * (trials - 1)
        scatter += (worst - share) ** 2 * trials / (trials + 1)
        # Below this, a hit in a trial that had none could narrow the interval by more than it adds.
        scatter = np.maximum(scatter, (3 * mean) ** 2)
        variance = scatter / ((trials + 1) * (trials + 2))
        size = effective_size(mean, variance, trials + 2, np.inf) - 1
        high = np.where(
            mean >= 1, 1, betaincinv(size * mean, size * (1 - mean), (1 + CONFIDENCE) / 2)
        )
    # No sample says less than independent draws would, or than trials without any hit.
    high = np.maximum(
        np.fmax(high, clopper_pearson(0, trials)[1]), clopper_pearson(share, draws)[1]
    )
    return low, high


class Extreme(NamedTuple):
    """A statistic of some means that noise can only raise, as it does their largest ratio."""

    value: float
    gradient: np.ndarray
    bias: float  # the most that noise is expected to have added


def sinr_ratio(compared: Moments, sinrs: np.ndarray, system: System) -> Extreme:
    """The mean over users of their largest over their smallest mean SINR.

    `compared` is of the users with several streams, and `sinrs` has every stream's mean. A user
    that never has two live streams has the ratio 1, and one without any is skipped.
    """
    means, covariance = compared.mean[0], compared.covariance[0]
    total, gradient, bias, users = 0.0, np.zeros_like(means), 0.0, 0
    stream = first = 0
    for user in system.users:
        is_alive = bool((sinrs[stream : stream + user.d] > 0).any())
        own = slice(first, first + user.d if user.d > 1 else first)
        stream, first, users = stream + user.d, own.stop, users + is_alive
        if (means[own] > 0).any():
            found = _largest_ratio(means[own], covariance[own, own])
            total, gradient[own], bias = total + found.value, found.gradient, bias + found.bias
        else:
            total += is_alive
    count = users or np.nan
    return Extreme(total / count, gradient / count, bias / count)


def ratio_interval(ratio: Extreme, compared: Moments) -> tuple[float, float, bool]:
    """Of `sinr_ratio`, and whether it is unreliable."""
    error = compared.standard_error(ratio.gradient[None])[0]
    half = half_width(error, compared.count)
    unreliable = error > _ROUNDING and is_unreliable(compared).any()
    return np.maximum(ratio.value - half - ratio.bias, 1), ratio.value + half, bool(unreliable)


def _largest_ratio(means: np.ndarray, covariance: np.ndarray) -> Extreme:
    """Noise raises the largest of m normal estimates by at most σ √(2 ln m) on average."""
    weak, strong = np.argsort(means)[[0, -1]]
    ratio, gradient = means[strong] / means[weak], np.zeros_like(means)
    gradient[[strong, weak]] = 1 / means[weak], -ratio / means[weak]
    relative = covariance / np.outer(means, means)  # of the logarithms
    errors = np.sqrt(abs(np.add.outer(relative.diagonal(), relative.diagonal()) - 2 * relative))
    np.fill_diagonal(errors, np.nan)
    shortfalls = np.log(ratio / np.divide.outer(means, means))
    rivals = shortfalls <= _CLOSE * (errors + errors[strong, weak])
    if rivals.sum() < 2:
        return Extreme(ratio, gradient, 0.0)
    return Extreme(
        ratio, gradient, ratio * errors[rivals].max() * np.sqrt(2 * np.log(rivals.sum()))
    )


def errors_std(totals: np.ndarray, variances: np.ndarray) -> Extreme:
    """The standard deviation of the streams' error totals, which have these variances."""
    if len(totals) < 2:
        return Extreme(np.nan, np.zeros(len(totals)), np.nan)
    value = totals.std(ddof=1)
    gradient = (totals - totals.mean()) / ((len(totals) - 1) * (value or np.inf))
    return Extreme(value, gradient, value - np.sqrt(max(value**2 - variances.mean(), 0)))


def mean_columns(
    names: Collection[str], moments: Moments, may_count_events: bool = False
) -> dict[str, np.ndarray]:
    unreliable = is_unreliable(moments)
    if may_count_events:  # then it may be always 0, or always 1, only so far
        unreliable |= (moments.squares == 0) & np.isin(moments.mean, [0, 1])
    ends = {"": moments.means, "_se": moments.standard_errors, "_unreliable": unreliable}
    return {
        name + end: own
        for end, values in ends.items()
        for name, own in zip(names, values.reshape(len(names), -1), strict=True)
    }


def sinr_ratio_columns(compared: Moments, sinrs: np.ndarray, system: System) -> dict[str, Any]:
    ratio = sinr_ratio(compared, sinrs, system)
    error = compared.standard_error(ratio.gradient[None])[0] if np.isfinite(ratio.value) else np.nan
    values = ratio.value, error, *ratio_interval(ratio, compared)
    ends = "", "_se", "_low", "_high", "_unreliable"
    return {f"sinr_ratio{end}": value for end, value in zip(ends, values, strict=True)}


def ber_columns(counts: Moments, model: Moments | None) -> dict[str, np.ndarray]:
    ber = {"errors": counts.sums[:, 0], "bits": counts.sums[:, 1]}
    ber["ber"], ber["ber_se"] = ratio_of_means(counts)
    ber["ber_low"], ber["ber_high"] = share_interval(counts)
    if model:
        ber["ber_model"], ber["ber_model_se"] = ratio_of_means(model)
        ber["ber_model_unreliable"] = is_unreliable(model)[:, 0]
    else:  # a null would give pandas a column of objects, on which ~ goes wrong
        ber["ber_model_unreliable"] = np.zeros(len(counts.sums), bool)
    return ber


def is_precise(mean: float, low: float, high: float, share: float) -> bool:
    """Whether both ends lie within this share of the mean. A mean of 0 never has that."""
    return bool(mean != 0 and np.maximum(high - mean, mean - low) <= share * abs(mean))
