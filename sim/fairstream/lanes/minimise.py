"""A local minimum of a smooth function, by BFGS with backtracking."""

from collections.abc import Callable

from fairstream.lanes.array import Array, largest, repeat, total, variable, vector
from fairstream.lanes.functions import minimum, ratio
from fairstream.lanes.index import each
from fairstream.lanes.numbers import Mask, Real, where

_STEPS = 2000
_LONGEST_MOVE, _SHORTEST_SHARE, _ARMIJO = 2, 1e-9, 1e-4


class Minimiser:
    """It keeps its inverse Hessian, which serves the next, similar function too."""

    def __init__(self, size: int) -> None:
        self.size, self.inverse = size, Array.empty(size, size)
        for i in each(size):
            self.inverse[i].assign(lambda j: where(i == j, 1, 0))

    def descend(
        self, function: Callable[[Array], tuple[Real, Array]], x: Array, flat: Real, only: Mask
    ) -> None:
        """Move x until no slope is above `flat`. The function gives its value and gradient."""
        n, (first, slope), share = self.size, function(x), variable(1)
        value = variable(first)
        with repeat(_STEPS) as while_any:
            is_steep = largest(n, lambda i: abs(slope[i])) > flat
            active = while_any(only & is_steep & (share.value > _SHORTEST_SHARE))
            uphill = self._times(slope)
            longest = largest(n, lambda i: abs(uphill[i]))
            length = share.value * minimum(ratio(_LONGEST_MOVE, longest), 1)
            move = vector(n, lambda i: -length * uphill[i])
            there, slope_there = function(vector(n, lambda i: x[i] + move[i]))
            promised = total(n, lambda i: move[i] * slope[i])
            taken = active & (there < value.value + _ARMIJO * promised)
            self._learn(move, vector(n, lambda i: slope_there[i] - slope[i]), taken)
            x.assign(lambda i: x[i] + move[i], taken)
            slope.assign(lambda i: slope_there[i], taken)
            value.set(where(taken, there, value.value))
            share.set(where(taken, 1, share.value / 4))

    def _times(self, x: Array) -> Array:
        return vector(self.size, lambda i: total(self.size, lambda j: self.inverse[i, j] * x[j]))

    def _learn(self, move: Array, change: Array, only: Mask) -> None:
        n, mapped = self.size, self._times(change)
        curvature = total(n, lambda i: move[i] * change[i])
        half = (1 + total(n, lambda i: change[i] * mapped[i]) / curvature) / 2
        other = vector(n, lambda i: (half * move[i] - mapped[i]) / curvature)
        for i in each(n):
            row = self.inverse[i]
            row.assign(
                lambda j: row[j] + (move[i] * other[j] + other[i] * move[j]), only & (curvature > 0)
            )
