"""Orthonormal columns, and the QR decomposition."""

from fairstream.lanes.array import Array, variable, vector
from fairstream.lanes.functions import maximum, ratio, sqrt
from fairstream.lanes.index import Size, check_same, each
from fairstream.lanes.matrix import Matrix, Stored, dot, normalised, zeros
from fairstream.lanes.numbers import ALL, Mask, as_complex, where

# A column lies in the span of those before it if its squared residual is below this share of it.
_DEPENDENT, DEPENDENT_IN_QR = 1e-16, 1e-24


def gram_schmidt(X: Matrix) -> Stored:
    """Orthonormalise in column order. Lengths are set last, so that no step waits for a root."""
    Q, inverse = X.stored(), Array.empty(X.columns)
    for j in each(X.columns):
        for k in each(j):
            overlap = dot(X.rows, lambda i: (Q[i, k].conj(), Q[i, j])) * inverse[k]
            for i in each(X.rows):
                Q[i, j] = Q[i, j].plus_product(-overlap, Q[i, k])
        inverse[j] = ratio(1, Q.norm2(j))
    return (Q * vector(X.columns, lambda j: sqrt(inverse[j]))).stored()


def range_basis(X: Matrix, dependent: float = _DEPENDENT) -> Stored:
    """An orthonormal basis of the numerical range, with zeros for the dependent columns."""
    # The second pass restores the orthogonality that nearly dependent columns lose.
    return gram_schmidt(qr(X, dependent)[0])


def pivoted_basis(X: Matrix, tolerance: float) -> Stored:
    """As `range_basis`, but for columns that are known only to this share of their length.

    Each step takes the longest residual. In column order, two nearly parallel columns would
    magnify the error in those after them.
    """
    rest, Q = normalised(X), zeros(X.rows, X.columns)
    for step in each(X.columns, unroll=False):
        longest, pivot = variable(tolerance**2), zeros(X.rows, 1)
        for j in each(X.columns):
            length = rest.norm2(j)
            pivot.assign(Matrix(X.rows, 1, lambda i, _: rest[i, j]), length > longest.value)
            longest.set(maximum(length, longest.value))
        unit = normalised(pivot)
        rest.assign(rest - unit @ (unit.H @ rest))
        for i in each(X.rows):
            Q[i, step] = unit[i, 0]
    return gram_schmidt(Q)


def put_column(X: Stored, position: Array, Y: Matrix, column: Size, only: Mask = ALL) -> None:
    """Copy a column of Y into X, at a position that differs from lane to lane."""
    check_same(X.rows, Y.rows, lambda: f"cannot put a column of {Y} into {X}")
    counter = variable(0)
    for j in each(X.columns):
        here = only & counter.value.equals(position.value)
        for i in each(X.rows):
            X[i, j] = where(here, Y[i, column], X[i, j])
        counter.set(counter.value + 1)


def fixed_phase(X: Matrix) -> Stored:
    """Unit columns whose largest entry is real and positive."""
    turned = Stored.empty(X.rows, X.columns)
    for j in each(X.columns):
        peak = variable(as_complex(0))
        for i in each(X.rows):
            peak.set(where(X[i, j].abs2() > peak.value.abs2(), X[i, j], peak.value))
        for i in each(X.rows):
            turned[i, j] = X[i, j] * peak.value.conj()
    return normalised(turned)


def qr(X: Matrix, dependent: float = DEPENDENT_IN_QR) -> tuple[Stored, Stored]:
    """X = Q R, by modified Gram-Schmidt. A dependent column gives Q a column of zeros."""
    Q, R = X.stored(), zeros(X.columns, X.columns)
    for j in each(X.columns):
        for k in each(j):
            R[k, j] = overlap = dot(X.rows, lambda i: (Q[i, k].conj(), Q[i, j]))
            for i in each(X.rows):
                Q[i, j] = Q[i, j].plus_product(-overlap, Q[i, k])
        left = Q.norm2(j)
        R[j, j] = length = where(left <= dependent * R.norm2(j), 0, sqrt(left))
        scale = ratio(1, length)
        for i in each(X.rows):
            Q[i, j] = Q[i, j] * scale
    return Q, R
