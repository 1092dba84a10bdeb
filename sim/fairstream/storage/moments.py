"""Statistics that add, so that aggregation streams and does not depend on how trials are cut."""

from __future__ import annotations

from dataclasses import dataclass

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

    @classmethod
    def of(cls, samples: np.ndarray) -> Moments:
        """From [group, variable, trial]."""
        samples = np.ascontiguousarray(samples)
        count, sums = samples.shape[-1], samples.sum(-1)
        centred = samples - sums[..., None] / max(count, 1)
        return cls(count, sums, centred @ centred.mT)

    @classmethod
    def one(cls, value: float) -> Moments:
        """For a number that only has to add."""
        return cls.of(np.full((1, 1, 1), value))

    def __add__(self, other: Moments) -> Moments:
        if not self.count or not other.count:
            return self if self.count else other
        count, gap = self.count + other.count, self.mean - other.mean
        between = gap[:, :, None] * gap[:, None, :] * (self.count * other.count / count)
        return Moments(count, self.sums + other.sums, self.scatter + other.scatter + between)

    @property
    def mean(self) -> np.ndarray:
        return self.sums / (self.count or np.nan)

    @property
    def means(self) -> np.ndarray:
        """Of each group's first variable."""
        return self.mean[:, 0]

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
