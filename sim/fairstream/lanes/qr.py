"""A matrix as coordinates in a basis of its own range."""

from fairstream.lanes.functions import ratio, sqrt
from fairstream.lanes.index import each
from fairstream.lanes.matrix import Matrix, Stored, dot, zeros
from fairstream.lanes.numbers import where

# A column of which less than 1e-12 is left lies in the span of the columns before it.
_DEPENDENT = 1e-24


def qr(X: Matrix) -> tuple[Stored, Stored]:
    """X = Q R, by modified Gram-Schmidt. A dependent column gives Q a column of zeros."""
    Q, R = X.stored(), zeros(X.columns, X.columns)
    for j in each(X.columns):
        for k in each(j):
            R[k, j] = overlap = dot(X.rows, lambda i: (Q[i, k].conj(), Q[i, j]))
            for i in each(X.rows):
                Q[i, j] = Q[i, j].plus_product(-overlap, Q[i, k])
        left = Q.norm2(j)
        R[j, j] = length = where(left <= _DEPENDENT * R.norm2(j), 0, sqrt(left))
        scale = ratio(1, length)
        for i in each(X.rows):
            Q[i, j] = Q[i, j] * scale
    return Q, R
