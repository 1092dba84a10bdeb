"""Gaussian elimination with row exchanges, for square matrices of which nothing is known."""

from fairstream.lanes.array import total, variable
from fairstream.lanes.functions import log, magnitude, reciprocal, size_of
from fairstream.lanes.index import Size, each
from fairstream.lanes.matrix import Matrix, Stored, dot
from fairstream.lanes.numbers import Mask, Real, where

# A pivot below this share of the terms that were subtracted from it is rounding error.
CANCELLED = 1e-14


class Elimination:
    """P A = L U, where each lane has its own P. The rows of X are eliminated along with A's."""

    def __init__(self, A: Matrix, X: Matrix | None = None) -> None:
        A.check_square()
        n = self.size = A.rows
        LU = self._LU = A.stored()
        Y = self._Y = Stored.empty(n, 0) if X is None else X.stored()
        self._inverses = Stored.empty(n, 1)
        for j in each(n):
            self._raise_largest(j)
            self._inverses[j, 0] = inverse = where(size_of(LU[j, j]) == 0, 0, reciprocal(LU[j, j]))
            for i in each(n, start=j + 1):
                LU[i, j] = factor = LU[i, j] * inverse
                for k in each(n, start=j + 1):
                    LU[i, k] = LU[i, k].plus_product(-factor, LU[j, k])
                for c in each(Y.columns):
                    Y[i, c] = Y[i, c].plus_product(-factor, Y[j, c])

    def _raise_largest(self, j: Size) -> None:
        """Bring the row with the largest entry of column j up to row j."""
        LU = self._LU
        for i in each(self.size, start=j + 1, unroll=False):
            is_larger = size_of(LU[i, j]) > size_of(LU[j, j])
            for rows in LU, self._Y:
                for k in each(rows.columns):
                    upper, lower = rows[j, k], rows[i, k]
                    rows[j, k] = where(is_larger, lower, upper)
                    rows[i, k] = where(is_larger, upper, lower)

    def is_singular(self) -> Mask:
        LU, lost = self._LU, variable(0)
        for j in each(self.size):
            subtracted = total(j, lambda k: size_of(LU[j, k]) * size_of(LU[k, j]))
            lost.set(where(size_of(LU[j, j]) <= CANCELLED * subtracted, 1, lost.value))
        return lost.value > 0

    def solution(self) -> Stored:
        """A⁻¹ X."""
        LU, Y, last = self._LU, self._Y, self.size - 1
        X = Stored.empty(self.size, Y.columns)
        for done in each(self.size):
            i = last - done
            for c in each(Y.columns):
                rest = dot(done, lambda k: (-LU[i, last - k], X[last - k, c]), start=Y[i, c])
                X[i, c] = rest * self._inverses[i, 0]
        return X

    def log_abs_det(self) -> Real:
        return total(self.size, lambda j: log(magnitude(self._LU[j, j])))
