"""Complex matrices, one per lane."""

from __future__ import annotations

from collections.abc import Callable

from fairstream.lanes.array import Array, fold, total, vector
from fairstream.lanes.compiler import AVX512
from fairstream.lanes.functions import ratio, sqrt
from fairstream.lanes.index import (
    Size,
    as_index,
    check_below,
    check_index,
    check_same,
    each,
    size_text,
)
from fairstream.lanes.mistakes import KernelError, refusing
from fairstream.lanes.numbers import ALL, Complex, Mask, Real, as_complex, fma, real, where

Entry = Callable[[Size, Size], Complex]
Pair = Callable[[Size], tuple[Complex, Complex | Real]]


def dot(size: Size, pair: Pair, start: Complex | None = None) -> Complex:
    """start + Σ x y over the pairs (x, y)."""
    start = Complex(real(-0.0), real(-0.0)) if start is None else as_complex(start)
    return fold(size, lambda result, i: result.plus_product(*pair(i)), start)


class Matrix:
    """A formula for each entry, evaluated whenever the entry is read. `stored` evaluates it now."""

    __eq__ = __iter__ = refusing("compare or read a matrix entry by entry, within each()")

    def __init__(self, rows: Size, columns: Size, entry: Entry) -> None:
        self.rows, self.columns = rows, columns
        self.entry = entry  # at a position that is known to be inside

    def __str__(self) -> str:
        return f"{size_text(self.rows)}×{size_text(self.columns)}"

    def __getitem__(self, position: tuple[Size, Size]) -> Complex:
        return self.entry(*self._checked(position))

    def lower(self, i: Size, j: Size) -> Complex:
        """An entry that is known to be inside, and not above the diagonal."""
        return self.entry(i, j)

    def __add__(self, other: Matrix) -> Matrix:
        self.check_like(other, "add")
        return Matrix(self.rows, self.columns, lambda i, j: self.entry(i, j) + other.entry(i, j))

    def __sub__(self, other: Matrix) -> Matrix:
        self.check_like(other, "subtract")
        return Matrix(self.rows, self.columns, lambda i, j: self.entry(i, j) - other.entry(i, j))

    def __mul__(self, weights: Array | Complex | Real | float) -> Matrix:
        """self · diag(weights), or self times a number."""
        if isinstance(weights, Matrix):
            raise KernelError("multiply matrices with @ or product()")
        if not isinstance(weights, Array):
            return Matrix(self.rows, self.columns, lambda i, j: self.entry(i, j) * weights)
        self.check_weights(weights)
        return Matrix(self.rows, self.columns, lambda i, j: self.entry(i, j) * weights[j])

    def __matmul__(self, other: Matrix) -> Stored:
        check_same(self.columns, other.rows, lambda: f"cannot multiply {self} by {other}")
        result = Stored.empty(self.rows, other.columns)
        # Written out in full, a product spills from 16 registers.
        for i in each(self.rows, unroll=AVX512):
            row = zeros(1, other.columns)
            for k in each(self.columns):
                entry = self.entry(i, k)
                for j in each(other.columns):
                    row[0, j] = row[0, j].plus_product(entry, other.entry(k, j))
            for j in each(other.columns):
                result[i, j] = row[0, j]
        return result

    @property
    def H(self) -> Matrix:
        return Matrix(self.columns, self.rows, lambda i, j: self.entry(j, i).conj())

    def norm2(self, column: Size) -> Real:
        def plus_square(result: Real, i: Size) -> Real:
            entry = self[i, column]
            return fma(entry.im, entry.im, fma(entry.re, entry.re, result))

        return fold(self.rows, plus_square, -0.0)

    def stored(self) -> Stored:
        result = Stored.empty(self.rows, self.columns)
        result.assign(self)
        return result

    def check_like(self, other: Matrix, verb: str) -> None:
        if not isinstance(other, Matrix):
            raise KernelError(f"cannot {verb} a matrix and {type(other).__name__}")
        for sizes in (self.rows, other.rows), (self.columns, other.columns):
            check_same(*sizes, lambda: f"cannot {verb} matrices of {self} and {other}")

    def check_square(self) -> None:
        check_same(self.rows, self.columns, lambda: f"expected a square matrix, not {self}")

    def check_weights(self, weights: Array) -> None:
        """They may be padded, as a user's powers are."""
        if not isinstance(weights, Array) or len(weights.shape) != 1:
            raise KernelError("weights are an array of one axis, with one for each column")
        check_below(self.columns, weights.shape[0], "{} columns have only {} weights", by=0)

    def _checked(self, position: tuple[Size, Size]) -> tuple[Size, Size]:
        if not isinstance(position, tuple) or len(position) != 2:
            raise KernelError("a matrix takes two indices, [row, column]")
        check_index(position[0], self.rows)
        check_index(position[1], self.columns)
        return position


class Stored(Matrix):
    """The top left corner of an array."""

    def __init__(self, array: Array, rows: Size, columns: Size) -> None:
        if len(array.shape) != 2 or not array.is_complex:
            raise KernelError("a matrix is stored in a complex array of two axes")
        check_below(rows, array.shape[0], "{} rows do not fit in {}", by=0)
        check_below(columns, array.shape[1], "{} columns do not fit in {}", by=0)
        super().__init__(rows, columns, self._load)
        self.array = array

    @classmethod
    def empty(cls, rows: Size, columns: Size) -> Stored:
        return cls(Array.empty(rows, columns, is_complex=True), rows, columns)

    def __setitem__(self, position: tuple[Size, Size], number: Complex | Real | float) -> None:
        self.array.store(self._checked(position), number)

    def assign(self, other: Matrix, only: Mask = ALL) -> None:
        """Copy `other` here, in all lanes or in those of the mask."""
        self.check_like(other, "assign")
        memory = self.array.memory
        for i in each(self.rows):
            for j in each(self.columns):
                memory.assigning = self.array.place, i, j
                new, memory.assigning = other.entry(i, j), None
                self[i, j] = new if only is ALL else where(only, new, self[i, j])

    def _load(self, i: Size, j: Size) -> Complex:
        target = self.array.memory.assigning
        if target and target[0] == self.array.place and not (target[1] is i and target[2] is j):
            raise KernelError("the formula reads entries that are being replaced. Add .stored().")
        return self.array.load((i, j))


class Window(Matrix):
    """A block of a stored matrix, which begins at its entry [top, left]."""

    def __init__(self, whole: Stored, top: Size, left: Size, rows: Size, columns: Size) -> None:
        check_below(top + rows, whole.rows, "a block ends at row {} of {}", by=0)
        check_below(left + columns, whole.columns, "a block ends at column {} of {}", by=0)
        super().__init__(rows, columns, lambda i, j: whole.entry(top + i, left + j))
        self._whole, self._top, self._left = whole, top, left

    def assign(self, other: Matrix) -> None:
        """`other` must not read the whole matrix."""
        self.check_like(other, "assign")
        for i in each(self.rows):
            for j in each(self.columns):
                self._whole.array.store((self._top + i, self._left + j), other.entry(i, j))


def product(X: Matrix, Y: Matrix) -> Matrix:
    check_same(X.columns, Y.rows, lambda: f"cannot multiply {X} by {Y}")
    return Matrix(
        X.rows, Y.columns, lambda i, j: dot(X.columns, lambda k: (X.entry(i, k), Y.entry(k, j)))
    )


def zeros(rows: Size, columns: Size) -> Stored:
    return Matrix(rows, columns, lambda i, j: Complex(real(-0.0), real(-0.0))).stored()


def identity(size: Size) -> Matrix:
    return Matrix(size, size, lambda i, j: as_complex(where(as_index(i) == j, 1, 0)))


def inner_product(X: Matrix, Y: Matrix) -> Real:
    """Re tr(Xᴴ Y)."""
    X.check_like(Y, "multiply")
    return total(X.columns, lambda j: dot(X.rows, lambda i: (X[i, j].conj(), Y[i, j])).re)


def normalised(X: Matrix) -> Stored:
    """Columns of unit norm. A column of zeros stays zero."""
    return (X * vector(X.columns, lambda j: ratio(1, sqrt(X.norm2(j))))).stored()
