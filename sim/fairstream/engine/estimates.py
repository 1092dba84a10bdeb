"""Estimates that are not plain means, with their uncertainty. The channel is the sampling unit."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.special import betaincinv, stdtrit

from fairstream.model.system import System
from fairstream.storage.columns import of_each_user
from fairstream.storage.moments import Moments

CONFIDENCE = 0.95


def reach(error: Any, trials: Any) -> Any:
    """Half the width of a mean's 95% interval."""
    return error * stdtrit(trials - 1, (1 + CONFIDENCE) / 2)


def ratio_of_means(moments: Moments) -> tuple[np.ndarray, np.ndarray]:
    """Each group's first variable over its second, and the standard error of that."""
    with np.errstate(all="ignore"):  # a stream that is always dead sends no bits
        ratio = moments.sums[:, 0] / moments.sums[:, 1]
        gradient = np.stack([np.ones_like(ratio), -ratio], axis=1) / moments.mean[:, 1:]
        return ratio, moments.standard_error(gradient)


def ber_interval(counts: Moments) -> tuple[np.ndarray, np.ndarray]:
    """Clopper-Pearson on the effective sample size (Korn and Graubard, 1998).

    `counts` is of each channel's errors and bits. Errors within a channel are correlated, so the
    size lies between the number of channels, as at zero errors, and the number of bits.
    """
    (ber, error), bits = ratio_of_means(counts), counts.sums[:, 1]
    with np.errstate(all="ignore"):
        size = np.minimum(np.fmax(ber * (1 - ber) / error**2, counts.count), bits)
        wrong, tail = size * ber, (1 - CONFIDENCE) / 2
        low = np.where(ber == 0, 0, betaincinv(wrong, size - wrong + 1, tail))
        return low, np.where(ber == 1, 1, betaincinv(wrong + 1, size - wrong, 1 - tail))


def mean_ratio(users: Iterable[Sequence[np.ndarray]]) -> np.ndarray:
    """The mean over users of their largest over their smallest mean SINR.

    Each user has its compared SINRs and all its SINRs, [stream, ...]. One that never has two live
    streams has the ratio 1, and one without any is skipped.
    """
    total = count = np.zeros(())
    with np.errstate(all="ignore"):
        for compared, own in users:
            high, low = compared.max(0, initial=0), compared.min(0, initial=np.inf)
            is_alive = (own > 0).any(0)
            total, count = total + np.where(high > 0, high / low, is_alive), count + is_alive
        return np.divide(total, count)


def sinr_ratio(compared: Moments, sinrs: np.ndarray, system: System) -> tuple[float, float]:
    """`mean_ratio`, and its standard error. `compared` is of the users with several streams."""
    means, own = compared.mean[0], of_each_user(sinrs, system)
    cuts = np.cumsum([len(each) * (len(each) > 1) for each in own])[:-1]
    by_user, gradient = np.split(means, cuts), np.zeros_like(means)
    for mine, slopes in zip(by_user, np.split(gradient, cuts), strict=True):
        if (mine > 0).any():
            weak, strong = np.argsort(mine)[[0, -1]]
            slopes[[strong, weak]] = 1 / mine[weak], -mine[strong] / mine[weak] ** 2
    users = sum((each > 0).any() for each in own) or np.nan
    error = compared.standard_error(gradient[None])[0] / users
    return float(mean_ratio(zip(by_user, own, strict=True))), float(error)
