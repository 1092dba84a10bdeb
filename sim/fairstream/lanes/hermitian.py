"""Hermitian matrices and their factors. Only the lower triangle is ever computed or stored."""

from __future__ import annotations

from fairstream.lanes import code
from fairstream.lanes.array import Array, total, variable
from fairstream.lanes.functions import log2, maximum, ratio, sqrt
from fairstream.lanes.index import Index, Size, as_index, check_below, check_same, each
from fairstream.lanes.matrix import Entry, Matrix, Stored, dot, product, zeros
from fairstream.lanes.mistakes import KernelError
from fairstream.lanes.numbers import Complex, Real, where


class Hermitian(Matrix):
    """A formula for the lower triangle. An entry above it is its mirror image's conjugate."""

    def __init__(self, size: Size, lower: Entry) -> None:
        super().__init__(size, size, self._mirrored)
        self._lower = lower

    @staticmethod
    def zeros(size: Size) -> StoredHermitian:
        return StoredHermitian(zeros(size, size))

    def lower(self, i: Size, j: Size) -> Complex:
        return self._lower(i, j)

    def __add__(self, other: Matrix) -> Matrix:
        if not isinstance(other, Hermitian):
            return super().__add__(other)
        self.check_like(other, "add")
        return Hermitian(self.rows, lambda i, j: self.lower(i, j) + other.lower(i, j))

    def _mirrored(self, row: Size, column: Size) -> Complex:
        i, j = as_index(row), as_index(column)
        if j.high <= i.low or j.gaps.get(i.key, -1) >= 0:
            return self.lower(i, j)
        if i.high < j.low or i.gaps.get(j.key, 0) > 0:
            return self.lower(j, i).conj()
        is_above, high = i < j, max(i.high, j.high)
        larger, smaller = (
            Index(code.value(f"select i1 {is_above}, i64 {x}, i64 {y}"), 0, high)
            for x, y in ((j, i), (i, j))
        )
        entry = self.lower(larger, smaller)
        return Complex(entry.re, where(is_above, -entry.im, entry.im))


class StoredHermitian(Hermitian):
    def __init__(self, triangle: Stored) -> None:
        super().__init__(triangle.rows, triangle.entry)
        self.triangle = triangle

    def __setitem__(self, position: tuple[Size, Size], number: Complex | Real | float) -> None:
        row, column = self._checked(position)
        check_below(column, row, "column {} of row {} is above the diagonal: write below", by=0)
        self.triangle[position] = number


def gram(X: Matrix, weights: Array | None = None) -> Hermitian:
    """X diag(weights) Xᴴ."""
    if weights is None:
        return Hermitian(X.rows, product(X, X.H).entry)
    _check_real(X, weights)
    return Hermitian(X.rows, product((X * weights).stored(), X.H).entry)


def add_gram(A: StoredHermitian | Stored, X: Matrix, weights: Array) -> None:
    """A += X diag(weights) Xᴴ, which for a Hermitian A is half the work."""
    _check_real(X, weights)
    A.check_square()
    check_same(A.rows, X.rows, lambda: f"cannot add the Gram matrix of {X} to {A}")
    for k in each(X.columns):
        for i in each(A.rows):
            weighted = X[i, k] * weights[k]
            for j in each(i + 1 if isinstance(A, Hermitian) else A.columns):
                A[i, j] = A[i, j].plus_product(weighted, X[j, k].conj())


def _check_real(X: Matrix, weights: Array) -> None:
    X.check_weights(weights)
    if weights.is_complex:
        raise KernelError("a Gram matrix is Hermitian only with real weights")


class IdentityPlus:
    """I + A for a positive semidefinite A, factored as L D Lᴴ: Cholesky without square roots."""

    def __init__(self, A: Matrix, identity: bool = True) -> None:
        """Without the identity it factors A alone, and a pivot of zero gets the inverse zero."""
        A.check_square()
        n = self.size = A.rows
        L, LD = Stored.empty(n, n), Stored.empty(n, n)
        self.L, self.D, self.D_inverse = L, Array.empty(n), Array.empty(n)
        for j in each(n):
            for i in each(n, start=j):
                LD[i, j] = dot(j, lambda k: (-LD[i, k], L[j, k].conj()), start=A.lower(i, j))
            self.D[j] = LD[j, j].re + 1 if identity else LD[j, j].re
            self.D_inverse[j] = 1 / self.D[j] if identity else ratio(1, self.D[j])
            for i in each(n, start=j + 1):
                L[i, j] = LD[i, j] * self.D_inverse[j]

    def forward(self, X: Matrix) -> Stored:
        """L⁻¹ X."""
        self._check_rows(X)
        Y = Stored.empty(self.size, X.columns)
        for i in each(self.size):
            for c in each(X.columns):
                Y[i, c] = dot(i, lambda k: (-self.L[i, k], Y[k, c]), start=X[i, c])
        return Y

    def backward(self, Y: Matrix, scale: Array) -> Stored:
        """L⁻ᴴ diag(scale) Y."""
        self._check_rows(Y)
        X, last = Stored.empty(self.size, Y.columns), self.size - 1
        for done in each(self.size):
            i = last - done
            for c in each(Y.columns):
                X[i, c] = dot(
                    done,
                    lambda k: (-self.L[last - k, i].conj(), X[last - k, c]),
                    start=Y[i, c] * scale[i],
                )
        return X

    def solve(self, X: Matrix) -> Stored:
        """(I + A)⁻¹ X."""
        return self.backward(self.forward(X), self.D_inverse)

    def inverse_form(self, X: Matrix) -> Hermitian:
        """Xᴴ (I + A)⁻¹ X."""
        return gram(self.forward(X).H, self.D_inverse)

    def root(self) -> Stored:
        """√D Lᴴ, the C of Cᴴ C."""
        root = zeros(self.size, self.size)
        for l in each(self.size):
            root[l, l] = length = sqrt(maximum(self.D[l], 0))
            for m in each(self.size, start=l + 1):
                root[l, m] = self.L[m, l].conj() * length
        return root

    def log2_det(self) -> Real:
        return total(self.size, lambda i: log2(self.D[i]))

    def _check_rows(self, X: Matrix) -> None:
        check_same(self.size, X.rows, lambda: f"cannot solve a system of {self.L} for {X}")


class Updated(IdentityPlus):
    """I + Σ w x xᴴ as L D Lᴴ, one column x at a time, without ever forming the sum.

    These are Givens rotations without square roots (Gentleman, 1973). They lose the square root
    of what Cholesky loses, and so keep the identity beside terms 10¹⁶ times as large.
    """

    def __init__(self, size: Size, start: IdentityPlus | None = None) -> None:
        self.size, self.L = size, zeros(size, size)
        self.D, self.D_inverse = Array.empty(size), Array.empty(size)
        for j in each(size):
            if start is None:
                self.D[j] = self.D_inverse[j] = 1
            else:
                self.D[j] = start.D[j]
                self.D_inverse[j] = start.D_inverse[j]
                for i in each(size, start=j + 1):
                    self.L[i, j] = start.L[i, j]

    def add(self, X: Matrix, weights: Array) -> Updated:
        """Add X diag(weights) Xᴴ."""
        for column in each(X.columns, unroll=False):
            x = Matrix(self.size, 1, lambda i, _: X[i, column]).stored()
            weight = variable(weights[column])
            for j in each(self.size):
                pivot, before = x[j, 0], self.D[j]
                self.D[j] = before + weight.value * pivot.abs2()
                self.D_inverse[j] = 1 / self.D[j]
                cosine = before * self.D_inverse[j]
                sine = pivot.conj() * (weight.value * self.D_inverse[j])
                weight.set(weight.value * cosine)
                for i in each(self.size, start=j + 1):
                    entry, factor = x[i, 0], self.L[i, j]
                    self.L[i, j] = (factor * cosine).plus_product(sine, entry)
                    x[i, 0] = entry.plus_product(-pivot, factor)
        return self
