"""Eigenvectors of Hermitian matrices, by cyclic Jacobi rotations."""

from collections.abc import Iterator
from dataclasses import dataclass

from fairstream.lanes.array import Array, repeat, total, total_before, variable, vector
from fairstream.lanes.functions import TINY, sqrt
from fairstream.lanes.index import UNROLLED, Size, check_below, each, known
from fairstream.lanes.matrix import Matrix, Stored, zeros
from fairstream.lanes.numbers import Complex, Mask, Real, fma, real, where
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
        check_below(count, n, "cannot take {} of {} eigenvectors", by=0)
        chosen = zeros(n, count)
        for j in each(n):
            rank = total_before(n, keys, j, lambda _: real(1))
            put_column(chosen, variable(rank), self.vectors, j)
        return chosen


def eigh(X: Matrix) -> Spectrum:
    """As in NumPy, only the lower triangle is read."""
    X.check_square()
    n = X.rows
    A, E, values = zeros(n, n), zeros(n, n), vector(n, lambda i: X.lower(i, i).re)
    for i in each(n):
        E[i, i] = 1
        for j in each(i):
            A[i, j] = entry = X.lower(i, j)
            A[j, i] = entry.conj()
    scale = total(n, lambda i: values[i] * values[i])
    with repeat(_SWEEPS) as while_any:
        off_diagonal = total(n, lambda i: total(i, lambda j: A[i, j].abs2()))
        active = while_any(off_diagonal > _NEGLIGIBLE * scale)
        for pairs in _sweep(n):
            # Angles first: their roots and divisions are slow, but overlap.
            for p, q, cosine, sine in [(p, q, *_angle(A, values, p, q, active)) for p, q in pairs]:
                _rotate(A, E, p, q, cosine, sine)
    return Spectrum(values, E)


def _sweep(size: Size) -> Iterator[list[tuple[Size, Size]]]:
    """Every pair of indices once. Where the code is unrolled, in rounds of disjoint pairs."""
    if (n := known(size)) is not None and n <= UNROLLED:
        circle = n - 1 + n % 2  # a round-robin tournament; of an even number, the last stays put
        for r in range(circle):
            across = [((r + i) % circle, (r - i) % circle) for i in range(1, circle // 2 + 1)]
            yield [*across, *([(r, circle)] if circle < n else [])]
    else:
        for q in each(size):
            for p in each(q):
                yield [(p, q)]


def _angle(A: Stored, values: Array, p: Size, q: Size, active: Mask) -> tuple[Real, Complex]:
    """The rotation that zeroes A[p, q]. Updates the diagonal of A, which is kept in `values`."""
    z, half_gap = A[p, q], (values[q] - values[p]) * 0.5
    radius = sqrt(fma(half_gap, half_gap, z.abs2()))
    side = abs(half_gap) + radius  # the tangent is ±z / side
    square = 2 * radius * side  # side² + |z|²
    turns, sign = active & (square > TINY), where(half_gap < 0, -1, 1)
    shift, scale = where(turns, sign * z.abs2() / side, 0), sqrt(square) * (1 / square)
    values[p], values[q] = values[p] - shift, values[q] + shift
    return where(turns, side * scale, 1), z * sign * where(turns, scale, 0)


def _rotate(A: Stored, E: Stored, p: Size, q: Size, cosine: Real, sine: Complex) -> None:
    for k in each(A.rows):
        for X in A, E:
            left, right = X[k, p], X[k, q]
            X[k, p] = (left * cosine).plus_product(-sine.conj(), right)
            X[k, q] = (right * cosine).plus_product(sine, left)
        A[p, k], A[q, k] = A[k, p].conj(), A[k, q].conj()
    A[p, q] = A[q, p] = A[p, p] = A[q, q] = 0
