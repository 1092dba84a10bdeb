"""Hermitian matrices. Only the lower triangle is ever computed or read."""

from fairstream.lanes.array import Array, total
from fairstream.lanes.functions import log2
from fairstream.lanes.index import each
from fairstream.lanes.matrix import Matrix, Stored, dot, product
from fairstream.lanes.numbers import Real


def gram(X: Matrix, weights: Array) -> Matrix:
    """X diag(weights) Xᴴ."""
    return product((X * weights).stored(), X.H)


def add_gram(A: Stored, X: Matrix, weights: Array) -> None:
    """A += X diag(weights) Xᴴ."""
    for k in each(X.columns):
        for i in each(A.rows):
            weighted = X[i, k] * weights[k]
            for j in each(i + 1):
                A[i, j] = A[i, j].plus_product(weighted, X[j, k].conj())


class IdentityPlus:
    """I + A for a positive semidefinite A, factored as L D Lᴴ: Cholesky without square roots."""

    def __init__(self, A: Matrix) -> None:
        n = self.size = A.rows
        L, LD = Stored.empty(n, n), Stored.empty(n, n)
        self.L, self.D, self.D_inverse = L, Array.empty(n), Array.empty(n)
        for j in each(n):
            for i in each(n, start=j):
                LD[i, j] = dot(j, lambda k: (-LD[i, k], L[j, k].conj()), start=A[i, j])
            self.D[j] = LD[j, j].re + 1
            self.D_inverse[j] = 1 / self.D[j]
            for i in each(n, start=j + 1):
                L[i, j] = LD[i, j] * self.D_inverse[j]

    def forward(self, X: Matrix) -> Stored:
        """L⁻¹ X."""
        Y = Stored.empty(self.size, X.columns)
        for i in each(self.size):
            for c in each(X.columns):
                Y[i, c] = dot(i, lambda k: (-self.L[i, k], Y[k, c]), start=X[i, c])
        return Y

    def backward(self, Y: Matrix, scale: Array) -> Stored:
        """L⁻ᴴ diag(scale) Y."""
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

    def inverse_form(self, X: Matrix) -> Matrix:
        """Xᴴ (I + A)⁻¹ X."""
        return gram(self.forward(X).H, self.D_inverse)

    def log2_det(self) -> Real:
        return total(self.size, lambda i: log2(self.D[i]))
