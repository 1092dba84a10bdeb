"""Distributed interference alignment (Gomadam, Cadambe and Jafar, 2011)."""

from fairstream.lanes.array import total, variable, vector
from fairstream.lanes.code import only_if
from fairstream.lanes.eigen import eigh
from fairstream.lanes.functions import minimum
from fairstream.lanes.index import Size, each
from fairstream.lanes.matrix import Matrix, Stored, dot, normalised, zeros
from fairstream.lanes.numbers import ALL, Mask, real, where
from fairstream.lanes.orthogonal import fixed_phase, put_column
from fairstream.methods.filters import Filter
from fairstream.methods.momentum import Momentum
from fairstream.methods.solver import solved_by
from fairstream.model.network import Link, Reception

_NULL = 1e-10  # eigenvalue over trace
_INDEPENDENT = 1e-8  # squared residual of a projector's column


@solved_by(
    Momentum(Filter(), aim=lambda link: -Reception(link).sum_leakage(), turns=True),
    aligns=True,
    cost=6,
    steps=4000,
)
def dia(link: Link) -> Matrix:
    """V = the eigenvectors of the d smallest eigenvalues of B − I, smallest first."""
    return least_directions(link.interference, link.d)


def least_directions(covariance: Matrix, d: Size, may_tie: Mask = ALL) -> Matrix:
    spectrum, N = eigh(covariance), covariance.rows
    V = fixed_phase(spectrum.smallest(d))

    # Within a null space rounding would pick the basis, and SINRs would never settle.
    trace = total(N, lambda i: spectrum.values[i])
    is_null = vector(N, lambda i: where(spectrum.values[i] <= _NULL * trace, 1, 0))
    tied = may_tie & (total(N, lambda i: is_null[i]) >= minimum(real(d), 2))
    with only_if(tied.any()):
        E = spectrum.vectors()
        _break_tie(V, (E * is_null) @ E.H, tied)
    return V


def _break_tie(V: Stored, projector: Matrix, tied: Mask) -> None:
    """V's first columns ← GS of the independent columns of the projector onto the null space."""
    N, d = V.rows, V.columns
    basis, found = zeros(N, d), variable(0)
    for j in each(N, unroll=False):
        overlap = Matrix(d, 1, lambda l, _: -basis[j, l].conj()).stored()
        residual = Matrix(
            N, 1, lambda i, _: dot(d, lambda l: (basis[i, l], overlap[l, 0]), projector[i, j])
        ).stored()
        independent, column = tied & (residual.norm2(0) > _INDEPENDENT), normalised(residual)
        for X in basis, V:
            put_column(X, found, column, 0, only=independent)
        found.set(found.value + where(independent, 1, 0))
