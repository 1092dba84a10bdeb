"""Complex matrices, one per lane."""

from __future__ import annotations

from collections.abc import Callable

from fairstream.lanes.array import Array, fold, vector
from fairstream.lanes.functions import ratio, sqrt
from fairstream.lanes.index import Size, each
from fairstream.lanes.numbers import ALL, Complex, Mask, Real, fma, real, where
from fairstream.lanes.processor import AVX512

Pair = Callable[[Size], tuple[Complex, Complex]]


def dot(size: Size, pair: Pair, start: Complex | None = None) -> Complex:
    """start + Σ x y over the pairs (x, y)."""
    start = start or Complex(real(-0.0), real(-0.0))
    return fold(size, lambda result, i: result.plus_product(*pair(i)), start)


class Matrix:
    """A formula for each entry, evaluated whenever the entry is read. `stored` evaluates it now."""

    def __init__(self, rows: Size, columns: Size, entry: Callable[[Size, Size], Complex]) -> None:
        self.rows, self.columns, self._entry = rows, columns, entry

    def __getitem__(self, position: tuple[Size, Size]) -> Complex:
        return self._entry(*position)

    def __add__(self, other: Matrix) -> Matrix:
        return Matrix(self.rows, self.columns, lambda i, j: self[i, j] + other[i, j])

    def __mul__(self, weights: Array) -> Matrix:
        """self · diag(weights)."""
        return Matrix(self.rows, self.columns, lambda i, j: self[i, j] * weights[j])

    def __matmul__(self, other: Matrix) -> Stored:
        result = Stored.empty(self.rows, other.columns)
        # Written out in full, a product spills from 16 registers.
        for i in each(self.rows, unroll=AVX512):
            row = zeros(1, other.columns)
            for k in each(self.columns):
                entry = self[i, k]
                for j in each(other.columns):
                    row[0, j] = row[0, j].plus_product(entry, other[k, j])
            for j in each(other.columns):
                result[i, j] = row[0, j]
        return result

    @property
    def H(self) -> Matrix:
        return Matrix(self.columns, self.rows, lambda i, j: self[j, i].conj())

    def norm2(self, column: Size) -> Real:
        def plus_square(result: Real, i: Size) -> Real:
            entry = self[i, column]
            return fma(entry.im, entry.im, fma(entry.re, entry.re, result))

        return fold(self.rows, plus_square, -0.0)

    def stored(self) -> Stored:
        result = Stored.empty(self.rows, self.columns)
        result.assign(self)
        return result


class Stored(Matrix):
    """The top left corner of an array."""

    def __init__(self, array: Array, rows: Size, columns: Size) -> None:
        super().__init__(rows, columns, lambda i, j: array[i, j])
        self.array = array

    @classmethod
    def empty(cls, rows: Size, columns: Size) -> Stored:
        return cls(Array.empty(rows, columns, is_complex=True), rows, columns)

    def __setitem__(self, position: tuple[Size, Size], number: Complex | Real | float) -> None:
        self.array[position] = number

    def assign(self, other: Matrix, only: Mask = ALL) -> None:
        """Copy `other` here, in all lanes or in those of the mask."""
        for i in each(self.rows):
            for j in each(self.columns):
                self[i, j] = other[i, j] if only is ALL else where(only, other[i, j], self[i, j])


def product(X: Matrix, Y: Matrix) -> Matrix:
    return Matrix(X.rows, Y.columns, lambda i, j: dot(X.columns, lambda k: (X[i, k], Y[k, j])))


def zeros(rows: Size, columns: Size) -> Stored:
    return Matrix(rows, columns, lambda i, j: Complex(real(-0.0), real(-0.0))).stored()


def normalised(X: Matrix) -> Stored:
    """Columns of unit norm. A column of zeros stays zero."""
    return (X * vector(X.columns, lambda j: ratio(1, sqrt(X.norm2(j))))).stored()
