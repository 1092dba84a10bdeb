"""Eigenvectors of Hermitian matrices, by cyclic Jacobi rotations."""

from dataclasses import dataclass

from fairstream.lanes.array import Array, repeat, total, total_before, variable, vector
from fairstream.lanes.functions import ratio, sqrt
from fairstream.lanes.index import Size, each
from fairstream.lanes.matrix import Matrix, Stored, zeros
from fairstream.lanes.numbers import Mask, fma, real, where
from fairstream.lanes.orthogonal import put_column

_SWEEPS = 40
_NEGLIGIBLE = 1e-30  # off-diagonal over diagonal energy


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues and eigenvectors, in no order."""

    values: Array
    vectors: Stored

    def smallest(self, count: Size) -> Stored:
        return self._first(count, self.values)

    def largest(self, count: Size) -> Stored:
        return self._first(count, vector(self.vectors.rows, lambda i: -self.values[i]))

    def _first(self, count: Size, keys: Array) -> Stored:
        n = self.vectors.rows
        chosen = zeros(n, count)
        for j in each(n):
            rank = total_before(n, keys, j, lambda _: real(1))
            put_column(chosen, variable(rank), self.vectors, j)
        return chosen


def eigh(lower: Matrix) -> Spectrum:
    n = lower.rows
    A, E, values = zeros(n, n), zeros(n, n), vector(n, lambda i: lower[i, i].re)
    for i in each(n):
        E[i, i] = 1
        for j in each(i):
            A[i, j] = entry = lower[i, j]
            A[j, i] = entry.conj()
    scale = total(n, lambda i: values[i] * values[i])
    with repeat(_SWEEPS) as while_any:
        off_diagonal = total(n, lambda i: total(i, lambda j: A[i, j].abs2()))
        active = while_any(off_diagonal > _NEGLIGIBLE * scale)
        for gap in each(n, start=1):
            for q in each(n, start=gap):
                _rotate(A, E, values, q - gap, q, active)
    return Spectrum(values, E)


def _rotate(A: Stored, E: Stored, values: Array, p: Size, q: Size, active: Mask) -> None:
    """Zero A[p, q]. The diagonal of A is kept in `values`."""
    z, half_gap = A[p, q], (values[q] - values[p]) * 0.5
    radius = sqrt(fma(half_gap, half_gap, z.abs2()))
    inverse = where(active, ratio(1, half_gap + where(half_gap < 0, -radius, radius)), 0)
    tangent, shift = z * inverse, z.abs2() * inverse
    cosine = 1 / sqrt(1 + tangent.abs2())
    sine = tangent * cosine
    values[p], values[q] = values[p] - shift, values[q] + shift
    for k in each(A.rows):
        for X in A, E:
            left, right = X[k, p], X[k, q]
            X[k, p] = (left * cosine).plus_product(-sine.conj(), right)
            X[k, q] = (right * cosine).plus_product(sine, left)
        A[p, k], A[q, k] = A[k, p].conj(), A[k, q].conj()
    A[p, q] = A[q, p] = A[p, p] = A[q, q] = 0
