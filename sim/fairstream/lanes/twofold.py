"""Numbers of twice the precision, as the sum of two (Dekker, 1971). They need no FMA."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from fairstream.lanes.numbers import Real, real


class Twofold(NamedTuple):
    high: Real
    low: Real

    @classmethod
    def of(cls, number: Real | Fraction) -> Twofold:
        if isinstance(number, Real):
            return cls(number, real(0))
        return cls(real(float(number)), real(float(number - Fraction(float(number)))))

    def plus(self, other: Twofold) -> Twofold:
        high = self.high + other.high
        share = high - self.high
        error = (self.high - (high - share)) + (other.high - share)
        return _tidied(high, error + self.low + other.low)

    def times(self, other: Twofold) -> Twofold:
        high, (a, b), (c, d) = self.high * other.high, _halves(self.high), _halves(other.high)
        error = (a * c - high) + a * d + b * c + b * d
        return _tidied(high, error + self.high * other.low + self.low * other.high)

    def over(self, other: Twofold) -> Twofold:
        high = self.high / other.high
        rest = self.plus(other.times(Twofold.of(-high)))
        return _tidied(high, rest.high / other.high)


def _halves(x: Real) -> tuple[Real, Real]:
    """Of 26 bits each, so that their products are exact."""
    spread = x * (2**27 + 1)
    high = spread - (spread - x)
    return high, x - high


def _tidied(high: Real, low: Real) -> Twofold:
    total = high + low
    return Twofold(total, low - (total - high))
