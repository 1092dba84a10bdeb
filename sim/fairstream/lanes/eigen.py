"""Eigenvectors of Hermitian matrices, singular vectors, and water-filling over their modes.

A matrix of more than two rows is first written as P T Pᴴ, with a real tridiagonal T.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from fairstream.lanes.array import Array, largest, repeat, total, total_before, variable, vector
from fairstream.lanes.code import only_if
from fairstream.lanes.functions import TINY, maximum, minimum, ratio, sqrt
from fairstream.lanes.hermitian import gram
from fairstream.lanes.index import Size, capacity, check_below, each, known
from fairstream.lanes.matrix import Matrix, Stored, dot, identity
from fairstream.lanes.numbers import Complex, Mask, Real, as_complex, fma, real, where
from fairstream.lanes.orthogonal import fixed_phase

_NEGLIGIBLE_ENERGY = 1e-30  # off-diagonal over diagonal energy
SINGULAR = 1e-13  # an eigenvalue over the largest
_NEWTON_STEPS = 50
_SWEEPS = 40  # for each eigenvalue, which takes two or three
_NEGLIGIBLE_ENTRY = 1e-15  # an entry beside the diagonal, over the largest on it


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
    if capacity(n) < 2:
        return Spectrum(values, rows.array)
    for _ in each(n, start=1):  # once, or never where n turns out to be 1
        z, half_gap = X.lower(1, 0), (values[1] - values[0]) * 0.5
        radius = sqrt(fma(half_gap, half_gap, z.abs2()))
        side = abs(half_gap) + radius  # the tangent is ±z / side
        square = 2 * radius * side  # side² + |z|²
        matters = z.abs2() > _NEGLIGIBLE_ENERGY * total(n, lambda i: values[i] * values[i])
        turns, sign = matters & (square > TINY), where(half_gap < 0, -1, 1)
        shift, scale = where(turns, sign * z.abs2() / side, 0), sqrt(square) * (1 / square)
        values[0], values[1] = values[0] - shift, values[1] + shift
        sine: Complex = z * sign * where(turns, scale, 0)
        rows[0, 0] = rows[1, 1] = where(turns, side * scale, 1)
        rows[0, 1], rows[1, 0] = -sine, sine.conj()
    return Spectrum(values, rows.array)


class Tridiagonal:
    """By Householder's reflections I − γ v vᴴ. Only the lower triangle is read.

    T is kept in reverse order, since its far end gives the better first shifts.
    """

    def __init__(self, X: Matrix) -> None:
        n = self.size = X.rows
        # Below its diagonal, column j ends up holding the v of step j.
        A, self._gamma = Stored.empty(n, n), Array.empty(n, is_complex=True)
        self._v, self.beside = A, vector(n, lambda _: 0)
        for i in each(n):
            for j in each(i + 1):
                A[i, j] = X.lower(i, j)
        for j in each(n - 1):
            rest, first = n - 1 - j, A[j + 1, j]
            length = sqrt(total(rest, lambda i: A[j + 1 + i, j].abs2()))
            self.beside[n - 2 - j] = beta = where(first.re < 0, length, -length)
            A[j + 1, j] = head = Complex(first.re - beta, first.im)
            self._gamma[j] = head.conj() * ratio(-1, beta) * ratio(1, head.abs2())
            with only_if(rest > 1):  # the last one only turns a phase
                self._reflect_both_sides(j)
        self.diagonal = vector(n, lambda i: A[n - 1 - i, n - 1 - i].re)

    def _reflect_both_sides(self, j: Size) -> None:
        n, A, gamma, w = self.size, self._v, self._gamma[j], Stored.empty(self.size, 1)
        for i in each(n, start=j + 1):  # w = A v, a row of the triangle at a time
            v = A[i, j]
            row = variable(v * A[i, i].re)
            for k in each(i, start=j + 1):
                entry = A[i, k]
                row.set(row.value.plus_product(entry, A[k, j]))
                w[k, 0] = w[k, 0].plus_product(entry.conj(), v)
            w[i, 0] = row.value
        form = dot(n - 1 - j, lambda i: (A[j + 1 + i, j].conj(), w[j + 1 + i, 0])).re
        for i in each(n, start=j + 1):
            along = A[i, j] * ((gamma * form * gamma.conj()).re * -0.5)
            w[i, 0] = along.plus_product(gamma.conj(), w[i, 0])
        for i in each(n, start=j + 1):
            v, other = -A[i, j], -w[i, 0]
            for k in each(i + 1, start=j + 1):
                A[i, k] = (
                    A[i, k].plus_product(v, w[k, 0].conj()).plus_product(other, A[k, j].conj())
                )

    def enter(self, X: Stored) -> None:
        """X ← Pᴴ X."""
        for j in each(self.size - 1):
            self._reflect(X, j, self._gamma[j])

    def leave(self, X: Stored) -> None:
        """X ← P X."""
        for done in each(self.size - 1):
            j = self.size - 2 - done
            self._reflect(X, j, self._gamma[j].conj())

    def _reflect(self, X: Stored, j: Size, gamma: Complex) -> None:
        n, v = self.size, self._v
        for c in each(X.columns):
            along = dot(n - 1 - j, lambda i: (v[j + 1 + i, j].conj(), X[j + 1 + i, c])) * -gamma
            for i in each(n, start=j + 1):
                X[i, c] = X[i, c].plus_product(along, v[i, j])

    def diagonalise(self) -> Array:
        """By QL steps with Wilkinson's shift. Gives the eigenvectors of T, one in each row."""
        n, d, e, Z = self.size, self.diagonal, self.beside, Array.empty(self.size, self.size)
        for i in each(n):
            Z[i].assign(lambda j: where(i + j == n - 1, 1, 0))
        negligible = _NEGLIGIBLE_ENTRY * largest(n, lambda i: abs(d[i]))
        for l in each(n - 1):
            with repeat(_SWEEPS) as while_any:
                active = while_any(abs(e[l]) > negligible)
                half_gap = (d[l + 1] - d[l]) * 0.5
                radius = sqrt(fma(half_gap, half_gap, e[l] * e[l]))
                self._sweep(Z, l, fma(where(half_gap < 0, 1, -1), radius, d[l] + half_gap), active)
        return Z

    def _sweep(self, Z: Array, l: Size, shift: Real, active: Mask) -> None:
        """The shift is explicit, for an implicit one is lost where a lane's T splits."""
        n, d, e = self.size, self.diagonal, self.beside
        pivot, cosine, sine = variable(d[n - 1] - shift), variable(1), variable(0)
        # With the pivot's square kept apart, a rotation does not wait for the last one's root.
        pivot2 = variable(pivot.value * pivot.value)
        for done in each(n - 1 - l):
            i, p = n - 2 - done, pivot.value
            g, h, lower = cosine.value * e[i], cosine.value * p, d[i] - shift
            square = fma(e[i], e[i], pivot2.value)
            radius, inverse, turns = sqrt(square), 1 / square, active & (square > TINY)
            e[i + 1] = where(active, sine.value * radius, e[i + 1])
            c, s = where(turns, p * inverse * radius, 1), where(turns, e[i] * inverse * radius, 0)
            minor = fma(p, lower, -e[i] * g)
            pivot.set(where(turns, minor * inverse * radius, lower))
            pivot2.set(where(turns, minor * inverse * minor, lower * lower))
            d[i + 1] = where(active, fma(s, fma(c, g, s * lower), h) + shift, d[i + 1])
            cosine.set(c)
            sine.set(s)
            for k in each(n):
                upper, under = Z[i, k], Z[i + 1, k]
                Z[i, k], Z[i + 1, k] = fma(-s, under, c * upper), fma(s, upper, c * under)
        e[l] = where(active, sine.value * pivot.value, e[l])
        d[l] = where(active, fma(cosine.value, pivot.value, shift), d[l])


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


class WithinBudget:
    """(Q + μI)⁺ R for several R, with the least μ from 0 up that keeps their power in a budget."""

    def __init__(self, Q: Matrix) -> None:
        self.spectrum, n = eigh(Q), Q.rows
        values = self.spectrum.values
        floor = SINGULAR * largest(n, lambda i: values[i])
        self.kept = vector(n, lambda i: where(values[i] <= floor, 0, 1))
        self.energies = vector(n, lambda _: 0)

    def add(self, R: Matrix) -> Stored:
        """Gives R's coordinates, to be kept for `solution`."""
        coordinates, energies = self.spectrum.coordinates(R), self.energies
        energies.assign(lambda i: energies[i] + self.kept[i] * coordinates.H.norm2(i))
        return coordinates

    def is_negative(self, tolerance: float) -> Mask:
        """Whether Q has an eigenvalue below zero by more than this share of its largest."""
        n, values = self.spectrum.size, self.spectrum.values
        return largest(n, lambda i: -values[i]) > tolerance * largest(n, lambda i: abs(values[i]))

    def admit_null_space(self, coordinates: Matrix, budget: Real) -> None:
        """For a single R that may leave the range of Q by more than rounding. Then μ > 0."""
        n, values, kept = self.spectrum.size, self.spectrum.values, self.kept
        with only_if((total(n, lambda i: 1 - kept[i]) > 0).any()):
            outside = vector(n, lambda i: (1 - kept[i]) * coordinates.H.norm2(i))
            inside = total(n, lambda i: ratio(self.energies[i], values[i] * values[i]))
            floor = SINGULAR * largest(n, lambda i: values[i])
            leaves = total(n, lambda i: outside[i]) > floor * floor * minimum(inside, budget)
            values.assign(lambda i: values[i] * kept[i], leaves)
            self.energies.assign(lambda i: self.energies[i] + outside[i], leaves)
            kept.assign(lambda _: 1, leaves)

    def scale(self, budget: Real) -> Array:
        values, mu = self.spectrum.values, self._multiplier(budget)
        return vector(self.spectrum.size, lambda i: ratio(self.kept[i], values[i] + mu))

    def solution(self, coordinates: Matrix, scale: Array) -> Stored:
        return self.spectrum.combined((coordinates.H * scale).H)

    def _multiplier(self, budget: Real) -> Real:
        """Newton's method on 1/‖F‖, which is concave in μ: from below, it rises to the root."""
        n, values, energies = self.spectrum.size, self.spectrum.values, self.energies
        mu = variable(
            largest(n, lambda i: where(energies[i] > 0, sqrt(energies[i] / budget) - values[i], 0))
        )
        if known(n) == 1:
            return mu.value
        with repeat(_NEWTON_STEPS) as while_any:
            inverse = vector(n, lambda i: ratio(1, values[i] + mu.value))
            powers = vector(n, lambda i: energies[i] * inverse[i] * inverse[i])
            power = total(n, lambda i: powers[i])
            slope = total(n, lambda i: powers[i] * inverse[i])
            over = while_any(power > budget * (1 + 1e-14))
            mu.set(where(over, mu.value + power / slope * (sqrt(power / budget) - 1), mu.value))
        return mu.value
