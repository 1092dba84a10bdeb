"""Square Gray-mapped constellations of unit energy, and the errors expected of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairstream.values import choice

_LEVELS = {"bpsk": (2, 1), "qpsk": (2, 2), "16qam": (4, 4), "64qam": (8, 8)}
_ALIASES = {"4qam": "qpsk", "qam4": "qpsk", "qam16": "16qam", "qam64": "64qam"}
MODULATIONS = tuple(_LEVELS)


@dataclass(frozen=True)
class Modulation:
    """A grid of points, numbered `real level * imaginary levels + imaginary level`.

    >>> qam = Modulation.parse("16-QAM")
    >>> qam.name, qam.bits, round(float(np.mean(abs(qam.points) ** 2)), 12)
    ('16qam', 4, 1.0)
    """

    name: str

    @classmethod
    def parse(cls, text: str) -> Modulation:
        alias = _ALIASES.get(str(text).lower().replace("-", ""), text)
        return cls(choice("modulation", alias, MODULATIONS))

    @property
    def levels(self) -> tuple[int, int]:
        """How many values the real and the imaginary part take."""
        return _LEVELS[self.name]

    @property
    def size(self) -> int:
        return self.levels[0] * self.levels[1]

    @property
    def bits(self) -> int:
        return self.size.bit_length() - 1

    @property
    def half_spacing(self) -> float:
        return (3 / sum(levels**2 - 1 for levels in self.levels)) ** 0.5

    @cached_property
    def points(self) -> np.ndarray:
        real, imag = (2 * np.arange(levels) - (levels - 1) for levels in self.levels)
        return self.half_spacing * (real[:, None] + 1j * imag).ravel()

    @cached_property
    def labels(self) -> np.ndarray:
        """The bits of each point, as an integer."""
        real, imag = map(gray, self.levels)
        return (real[:, None] * self.levels[1] + imag).ravel().astype(np.uint8)


def gray(levels: int) -> np.ndarray:
    return np.arange(levels) ^ (np.arange(levels) >> 1)


def expected_errors(
    modulation: Modulation, offsets: np.ndarray, deviations: np.ndarray
) -> np.ndarray:
    """The mean over the stream's own symbol and its noise: a sum of Q-functions.

    The equalised stream is its symbol, plus the interference `offsets`, plus Gaussian noise
    with `deviations` on each axis.
    """
    from scipy.special import ndtr

    errors = np.zeros(offsets.shape)
    for offset, levels in zip((offsets.real, offsets.imag), modulation.levels, strict=True):
        for boundary, weight in enumerate(_boundary_weights(levels)):
            distance = (2 * boundary + 1) * modulation.half_spacing
            crossings = ndtr((offset - distance) / deviations)
            errors += weight * (crossings + ndtr((-offset - distance) / deviations))
    return errors


def _boundary_weights(levels: int) -> list[float]:
    """The mean number of bit errors added by crossing the 1st, 2nd, … boundary on one side."""
    wrong = np.bitwise_count(gray(levels)[:, None] ^ gray(levels)).astype(int)
    added = np.diff(wrong, axis=1)
    return [np.trace(added, offset=boundary) / levels for boundary in range(levels - 1)]
