"""Estimates that are not plain means, with their uncertainty. The channel is the sampling unit."""

from typing import Any

import numpy as np
from scipy.special import betaincinv, stdtrit

from fairstream.model.system import System
from fairstream.simulation.samples import of_each_user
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


def sinr_ratio(compared: Moments, sinrs: np.ndarray, system: System) -> tuple[float, float]:
    """The mean over users of their largest over their smallest mean SINR, and its standard error.

    `compared` is of the streams of the users that have several, and `sinrs` are all streams'
    means. A user that never has two live streams has the ratio 1, and one without any is skipped.
    """
    means, first, ratios = compared.mean[0], 0, []
    gradient = np.zeros_like(means)
    for own in of_each_user(sinrs, system):
        streams = np.arange(first, first := first + len(own) * (len(own) > 1))
        if (means[streams] > 0).any():
            weak, strong = streams[np.argsort(means[streams])[[0, -1]]]
            ratios.append(ratio := means[strong] / means[weak])
            gradient[[strong, weak]] += ratio / means[strong], -ratio / means[weak]
        elif (own > 0).any():
            ratios.append(1)
    if not ratios:
        return np.nan, np.nan
    return float(np.mean(ratios)), float(compared.standard_error(gradient[None])[0]) / len(ratios)
