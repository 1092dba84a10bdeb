"""Estimates that are not plain means, with their uncertainty. The channel is the sampling unit."""

from typing import Any

import numpy as np
from scipy.special import betaincinv, stdtrit

from fairstream.model.system import System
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


def sinr_ratio(moments: Moments, system: System) -> tuple[float, float]:
    """The mean over users of their largest over their smallest mean SINR, and its standard error.

    The variables are each stream's SINR and then whether it is alive, since dead streams are
    skipped.
    """
    sinr, alive = moments.mean.reshape(2, -1)
    gradient, ratios = np.zeros((2, len(sinr))), []
    for streams in np.split(
        np.arange(len(sinr)), np.cumsum([user.d for user in system.users])[:-1]
    ):
        if len(live := streams[alive[streams] > 0]):
            order = live[np.argsort(sinr[live] / alive[live])]
            weak, strong = order[0], order[-1]
            ratios.append(ratio := (sinr[strong] / alive[strong]) / (sinr[weak] / alive[weak]))
            for stream, sign in (strong, 1), (weak, -1):
                gradient[:, stream] += sign * ratio / np.array([sinr[stream], -alive[stream]])
    if not ratios:
        return np.nan, np.nan
    return float(np.mean(ratios)), float(moments.standard_error(gradient.reshape(1, -1))[0]) / len(
        ratios
    )
