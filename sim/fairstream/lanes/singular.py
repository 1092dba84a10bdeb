"""The strongest modes of a matrix, and how to spread power over them."""

import math

from fairstream.lanes.array import Array, total, variable, vector
from fairstream.lanes.eigen import eigh
from fairstream.lanes.functions import TINY, maximum, minimum
from fairstream.lanes.hermitian import gram
from fairstream.lanes.index import Size, capacity, each
from fairstream.lanes.matrix import Matrix, Stored
from fairstream.lanes.numbers import Real, real, where
from fairstream.lanes.orthogonal import fixed_phase


def strongest_modes(X: Matrix, count: Size) -> tuple[Stored, Array]:
    """Right singular vectors and squared singular values, strongest first."""
    X = X.stored()
    is_wide = capacity(X.rows) < capacity(X.columns)  # the smaller side is decomposed
    Y = X if is_wide else X.H
    modes = eigh(gram(Y)).largest(count)
    other_side = Y.H @ modes
    return fixed_phase(other_side if is_wide else modes), vector(count, other_side.norm2)


def water_filled(count: Size, gains: Array, budget: Real) -> Array:
    """p_i = max(level − 1/gain_i, 0), adding up to the budget. The gains must fall."""
    # Floors are counted from the lowest, so that a small budget is not lost beside them.
    floors = vector(count, lambda i: where(gains[i] <= TINY, math.inf, 1 / gains[i] - 1 / gains[0]))
    floors[0] = 0
    level = variable(math.inf)
    for last in each(count):
        filled = budget + total(last + 1, lambda i: floors[i])
        level.set(minimum(filled / real(last + 1), level.value))
    return vector(count, lambda i: maximum(level.value - floors[i], 0))
