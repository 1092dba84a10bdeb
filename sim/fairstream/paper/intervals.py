"""A claim's test: a quantity with its 95% interval, and the verdict that follows."""

from math import inf
from typing import NamedTuple

import numpy as np

from fairstream.results import statistics
from fairstream.results.statistics import Observations, Row

SUPPORTED, CONTRADICTED, OPEN = "supported", "contradicted", "inconclusive"


class Claim(NamedTuple):
    """The claim holds if the quantity lies between `least` and `most`."""

    quantity: str
    estimate: float
    low: float
    high: float
    channels: int
    least: float = 0
    most: float = inf
    unreliable: bool = False

    @property
    def verdict(self) -> str:
        if self.least < self.low and self.high < self.most:
            return SUPPORTED
        return CONTRADICTED if self.high < self.least or self.most < self.low else OPEN


def mean_of(quantity: str, values: np.ndarray, least: float = 0, most: float = inf) -> Claim:
    """Of one value for each channel."""
    sound = values[np.isfinite(values), None]
    y, low, high, unreliable, *_ = Observations(sound, statistics.mean).estimate()
    return Claim(quantity, y, low, high, len(sound), least, most, unreliable)


def percent_of(quantity: str, happens: np.ndarray, most: float) -> Claim:
    """Of an event by [channel, user], which the claim takes to be rare."""
    channels, users = happens.shape
    found = statistics.share(np.column_stack([happens.sum(1), np.full(channels, users)]))
    return Claim(quantity, 100 * found.y, 100 * found.low, 100 * found.high, channels, -inf, most)


def of_gap(quantity: str, gap: Row) -> Claim:
    numbers = gap["difference"], gap["low"], gap["high"], int(gap["trials"])
    return Claim(quantity, *numbers, unreliable=gap["unreliable"])


def linearised_ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """A value for each channel, whose mean is the ratio of the two means.

    Its spread gives that ratio's standard error, by the delta method.
    """
    sound = np.isfinite(top + bottom)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = top[sound].sum() / bottom[sound].sum()
        return ratio + (top - ratio * bottom) * sound.sum() / bottom[sound].sum()


def verdict_of(checks: list[Claim]) -> str:
    found = {check.verdict for check in checks}
    return next(verdict for verdict in (CONTRADICTED, OPEN, SUPPORTED) if verdict in found)
