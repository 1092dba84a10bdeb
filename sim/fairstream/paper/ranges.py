"""What an experiment of the paper's size would give, 99 times in 100."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import nbdtrik

_TAILS = np.array([0.005, 0.995])
_DRAWS = 10_000


class Range(NamedTuple):
    ours: float
    low: float
    high: float


class Sample(NamedTuple):
    """How to sum up values by channel, on their last axis."""

    mean: Callable[[np.ndarray], np.ndarray]
    one: Callable[[np.ndarray], np.ndarray]  # a single trial's value


def resampled(statistic: Callable[[Sample], np.ndarray], available: int, size: int) -> Range:
    """A statistic of all available channels, and its range over draws of `size` of them.

    A draw takes the same channels from every run, as the paper does. Over all channels, the
    median stands for a single trial.
    """
    weights, last = _draws(available, size)

    def drawn_mean(values: np.ndarray) -> np.ndarray:
        flat = values.reshape(-1, available).T
        sound = np.isfinite(flat)
        share = 1 if sound.all() else weights @ sound
        return ((weights @ np.where(sound, flat, 0)) / share).T.reshape(*values.shape[:-1], -1)

    whole = Sample(lambda x: np.nanmean(x, axis=-1), lambda x: np.nanmedian(x, axis=-1))
    # Failed trials and equal iteration counts give NaN or infinity, which fits no number.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        draws = statistic(Sample(drawn_mean, lambda x: x[..., last]))
        low, high = np.nanquantile(draws, _TAILS, method="inverted_cdf")
        return Range(float(statistic(whole)), float(low), float(high))


@cache
def _draws(available: int, size: int) -> tuple[csr_array, np.ndarray]:
    """A matrix whose rows average each draw's channels, and each draw's last channel."""
    chosen = np.random.default_rng(0).integers(available, size=(_DRAWS, size))
    starts = size * np.arange(_DRAWS + 1)
    entries = np.full(chosen.size, 1 / size), chosen.ravel(), starts
    return csr_array(entries, shape=(_DRAWS, available)), chosen[:, -1]


def counted(errors: float, error_se: float, trials: int, size: int) -> Range:
    """The errors in `size` channels, from our count in `trials` and that count's standard error.

    Errors come in clumps, of a size that the variance gives. The clumps are Poisson, at a rate
    that we know only from our own count, which makes the prediction negative binomial.
    """
    clump = max(1.0, error_se**2 / errors) if errors and np.isfinite(error_se) else 1.0
    clumps = nbdtrik(_TAILS, errors / clump + 0.5, trials / (trials + size))
    low, high = clump * np.ceil(clumps)
    return Range(errors * size / trials, float(low), float(high))
