"""A factorisation that keeps the identity beside terms 10¹⁶ times as large."""

from __future__ import annotations

from fairstream.lanes.array import Array, variable
from fairstream.lanes.hermitian import IdentityPlus
from fairstream.lanes.index import Size, each
from fairstream.lanes.matrix import Matrix, zeros


class Updated(IdentityPlus):
    """I + Σ w x xᴴ as L D Lᴴ, one column x at a time, without ever forming the sum.

    These are Givens rotations without square roots (Gentleman, 1973). They lose the square root
    of what Cholesky loses.
    """

    def __init__(self, size: Size, start: IdentityPlus | None = None) -> None:
        self.size, self.L = size, zeros(size, size)
        self.D, self.D_inverse = Array.empty(size), Array.empty(size)
        for j in each(size):
            self.D[j] = start.D[j] if start else 1
            self.D_inverse[j] = start.D_inverse[j] if start else 1
            for i in each(size, start=j + 1) if start else ():
                self.L[i, j] = start.L[i, j] if start else 0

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
