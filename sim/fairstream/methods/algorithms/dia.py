"""Distributed interference alignment (Gomadam, Cadambe and Jafar, 2011)."""

from functools import partial

from fairstream.lanes.array import total, variable, vector
from fairstream.lanes.code import only_if
from fairstream.lanes.eigen import eigh
from fairstream.lanes.functions import maximum, minimum
from fairstream.lanes.index import each
from fairstream.lanes.matrix import Matrix, Stored, dot, normalised, zeros
from fairstream.lanes.numbers import Mask, Real, real, where
from fairstream.lanes.orthogonal import fixed_phase, put_column
from fairstream.model.network import Link, Reception
from fairstream.solvers.filters import Filter
from fairstream.solvers.momentum import Momentum
from fairstream.solvers.solver import solved_by

NULL = 1e-10  # eigenvalue over trace
_FAINT = 0.1  # a trace over that under random precoders
_ALIGNED = 1e-20  # the same for the leakage, below which it rises and falls by rounding
_INDEPENDENT = 1e-8  # squared residual of a projector's column


def _aim(link: Link) -> Real:
    return -maximum(Reception(link).sum_leakage(), _ALIGNED * _unaimed_interference(link))


@solved_by(
    Filter(decomposes=True, momentum=partial(Momentum, aim=_aim, turns=True)),
    aligns=True,
    steps=4000,
)
def dia(link: Link) -> Matrix:
    """V = the eigenvectors of the d smallest eigenvalues of B − I, smallest first."""
    return least_directions(link, link.interference)


def least_directions(link: Link, covariance: Matrix, null: Real | float = NULL) -> Matrix:
    """The eigenvectors of the d smallest eigenvalues. Those within `null` of the trace are tied."""
    spectrum, N, d = eigh(covariance), covariance.rows, link.d
    V = fixed_phase(spectrum.smallest(d))

    # Within a null space rounding would pick the basis, and SINRs would never settle.
    trace = total(N, lambda i: abs(spectrum.values[i]))
    # On channels of low rank, the precoders can null so much that the trace itself is rounding.
    floor = null * maximum(trace, _FAINT * _unaimed_interference(link))
    is_null = vector(N, lambda i: where(abs(spectrum.values[i]) <= floor, 1, 0))
    tied = total(N, lambda i: is_null[i]) >= minimum(real(d), 2)
    with only_if(tied.any()):
        E = spectrum.vectors()
        negative = total(N, lambda i: where(spectrum.values[i] < -floor, 1, 0))
        _break_tie(V, negative, (E * is_null) @ E.H, tied)
    return V


def _unaimed_interference(link: Link) -> Real:
    """The mean trace of B − I, if the other users' precoders were random."""
    network, power = link.network, variable(0)
    for j in link.others():
        H, sent = network.channel(link.k, j), network.p[j]
        gain = total(H.columns, H.norm2) * (1 / real(H.columns))
        power.set(power.value + gain * total(network.system.d, lambda l: sent[l]))
    return power.value


def _break_tie(V: Stored, first: Real, projector: Matrix, tied: Mask) -> None:
    """V's columns from `first` on ← GS of the independent columns of the null space's projector."""
    N, d = V.rows, V.columns
    basis, found = zeros(N, d), variable(first)
    for j in each(N, unroll=False):
        overlap = Matrix(d, 1, lambda l, _: -basis[j, l].conj()).stored()
        residual = Matrix(
            N, 1, lambda i, _: dot(d, lambda l: (basis[i, l], overlap[l, 0]), projector[i, j])
        ).stored()
        independent, column = tied & (residual.norm2(0) > _INDEPENDENT), normalised(residual)
        for X in basis, V:
            put_column(X, found, column, 0, only=independent)
        found.set(found.value + where(independent, 1, 0))
