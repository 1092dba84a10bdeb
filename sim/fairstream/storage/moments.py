"""Statistics that add, so that aggregation streams and does not depend on how trials are cut."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

_CANCELLED = 1e-13


@dataclass(frozen=True)
class Moments:
    """Of groups of variables over trials. Covariances are kept within each group.

    >>> x = np.array([[[1.0, 2.0, 6.0]]])
    >>> both = Moments.of(x[..., :1]) + Moments.of(x[..., 1:])
    >>> float(both.means[0]), round(float(both.standard_errors[0]) ** 2 * 3, 12)
    (3.0, 7.0)
    """

    count: int
    sums: np.ndarray  # [group, variable]; exact where the samples are integers
    scatter: np.ndarray  # [group, variable, variable]: Σ (x − mean)(y − mean)
    cubes: np.ndarray  # [group, variable]: Σ (x − mean)³
    largest: np.ndarray  # [group, variable]

    @classmethod
    def of(cls, samples: np.ndarray) -> Moments:
        """From [group, variable, trial]."""
        samples = np.ascontiguousarray(samples)
        count, sums = samples.shape[-1], samples.sum(-1)
        centred = samples - sums[..., None] / max(count, 1)
        cubes = np.vecdot(centred * centred, centred)
        return cls(count, sums, centred @ centred.mT, cubes, samples.max(-1) if count else sums)

    @classmethod
    def one(cls, value: float) -> Moments:
        """For a number that only has to add."""
        return cls.of(np.full((1, 1, 1), value))

    def __add__(self, other: Moments) -> Moments:
        """By the pairwise formulas of Chan and of Pébay, which do not cancel."""
        if not self.count or not other.count:
            return self if self.count else other
        m, n, gap = self.count, other.count, other.mean - self.mean
        between = gap[:, :, None] * gap[:, None, :] * (m * n / (m + n))
        cubes = self.cubes + other.cubes + gap**3 * (m * n * (m - n) / (m + n) ** 2)
        cubes += 3 * gap * (m * other.squares - n * self.squares) / (m + n)
        scatter = self.scatter + other.scatter + between
        largest = np.maximum(self.largest, other.largest)
        return Moments(m + n, self.sums + other.sums, scatter, cubes, largest)

    def to_json(self) -> list[Any]:
        arrays = self.sums, self.scatter, self.cubes, self.largest
        return [self.count, *(array.tolist() for array in arrays)]

    @classmethod
    def from_json(cls, record: list[Any]) -> Moments:
        sums, scatter, cubes, largest = map(np.array, record[1:])
        return cls(record[0], sums, scatter.reshape(*sums.shape, sums.shape[1]), cubes, largest)

    @property
    def mean(self) -> np.ndarray:
        return self.sums / (self.count or np.nan)

    @property
    def means(self) -> np.ndarray:
        """Of each group's first variable."""
        return self.mean[:, 0]

    @property
    def squares(self) -> np.ndarray:
        """[group, variable]: Σ (x − mean)²"""
        return self.scatter.diagonal(axis1=1, axis2=2)

    @property
    def covariance(self) -> np.ndarray:
        """Of the means. NaN below two trials."""
        return self.scatter / (self.count * (self.count - 1.0) or np.nan)

    @property
    def standard_errors(self) -> np.ndarray:
        return self.standard_error(np.eye(self.sums.shape[1])[:1])

    def standard_error(self, gradient: np.ndarray) -> np.ndarray:
        """Of a function of each group's means, by the delta method. NaN below two trials."""
        terms = gradient[:, :, None] * self.scatter * gradient[:, None, :]
        scatter = terms.sum((1, 2))
        # Where the terms cancel, as for equalised streams, the rest is rounding.
        scatter[scatter < _CANCELLED * abs(terms).sum((1, 2))] = 0
        return np.sqrt(scatter / (self.count * (self.count - 1.0) or np.nan))
