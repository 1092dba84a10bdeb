"""Eigenvectors of Hermitian matrices."""

from dataclasses import dataclass

from fairstream.lanes.array import Array, total, total_before, vector
from fairstream.lanes.functions import TINY, sqrt
from fairstream.lanes.index import Size, capacity, check_below, each
from fairstream.lanes.matrix import Matrix, Stored, dot, identity
from fairstream.lanes.numbers import Complex, as_complex, fma, real, where
from fairstream.lanes.tridiagonal import Tridiagonal

_NEGLIGIBLE = 1e-30  # off-diagonal over diagonal energy


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues, in no order, and their eigenvectors E, which are formed only if asked for."""

    values: Array
    _rows: Array  # the eigenvectors, in the basis of the tridiagonal form if there is one
    _form: Tridiagonal | None = None

    @property
    def size(self) -> Size:
        return self.values.shape[0]

    def coordinates(self, X: Matrix) -> Stored:
        """Eᴴ X."""
        X, n, Z = X.stored(), self.size, self._rows
        if self._form:
            self._form.enter(X)
        return Matrix(
            n, X.columns, lambda i, c: dot(n, lambda k: (X[k, c], Z[i, k].conj()))
        ).stored()

    def combined(self, Y: Matrix) -> Stored:
        """E Y."""
        Y, n, Z = Y.stored(), self.size, self._rows
        return self._left(Matrix(n, Y.columns, lambda i, c: dot(n, lambda k: (Y[k, c], Z[k, i]))))

    def vectors(self) -> Stored:
        return self._left(Matrix(self.size, self.size, lambda i, j: as_complex(self._rows[j, i])))

    def smallest(self, count: Size) -> Stored:
        return self._first(count, self.values)

    def largest(self, count: Size) -> Stored:
        return self._first(count, vector(self.size, lambda i: -self.values[i]))

    def _first(self, count: Size, keys: Array) -> Stored:
        n, chosen = self.size, Array.empty(count, self.size, is_complex=self._rows.is_complex)
        check_below(count, n, "cannot take {} of {} eigenvectors", by=0)
        ranks = vector(n, lambda j: total_before(n, keys, j, lambda _: 1))
        nothing = 0 * total(n, lambda j: keys[j])  # or NaN, where the values have no order
        for l in each(count):
            chosen[l].assign(lambda _: nothing)
            for j in each(n):
                chosen[l].assign(lambda i: self._rows[j, i], ranks[j] + nothing == real(l))
        return self._left(Matrix(n, count, lambda i, l: as_complex(chosen[l, i])))

    def _left(self, X: Matrix) -> Stored:
        X = X.stored()
        if self._form:
            self._form.leave(X)
        return X


def eigh(X: Matrix) -> Spectrum:
    """As in NumPy, only the lower triangle is read."""
    X.check_square()
    if capacity(X.rows) <= 2:
        return _by_one_rotation(X)
    form = Tridiagonal(X)
    return Spectrum(form.diagonal, form.diagonalise(), form)


def _by_one_rotation(X: Matrix) -> Spectrum:
    n = X.rows
    values, rows = vector(n, lambda i: X.lower(i, i).re), identity(n).stored()
    for _ in each(n, start=1) if capacity(n) == 2 else ():
        z, half_gap = X.lower(1, 0), (values[1] - values[0]) * 0.5
        radius = sqrt(fma(half_gap, half_gap, z.abs2()))
        side = abs(half_gap) + radius  # the tangent is ±z / side
        square = 2 * radius * side  # side² + |z|²
        matters = z.abs2() > _NEGLIGIBLE * total(n, lambda i: values[i] * values[i])
        turns, sign = matters & (square > TINY), where(half_gap < 0, -1, 1)
        shift, scale = where(turns, sign * z.abs2() / side, 0), sqrt(square) * (1 / square)
        values[0], values[1] = values[0] - shift, values[1] + shift
        sine: Complex = z * sign * where(turns, scale, 0)
        rows[0, 0] = rows[1, 1] = where(turns, side * scale, 1)
        rows[0, 1], rows[1, 0] = -sine, sine.conj()
    return Spectrum(values, rows.array)
