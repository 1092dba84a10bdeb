"""The transmit step that the MSE algorithms share."""

from fairstream.lanes.array import Array, largest, repeat, total, variable, vector
from fairstream.lanes.eigen import eigh
from fairstream.lanes.functions import ratio, sqrt
from fairstream.lanes.hermitian import gram
from fairstream.lanes.index import Size
from fairstream.lanes.matrix import Matrix
from fairstream.lanes.numbers import Real, where
from fairstream.model.network import Link

_SINGULAR = 1e-13  # eigenvalue over the largest
_NEWTON_STEPS = 50


def precoder_within_budget(reverse: Link, target: Matrix, budget: Real) -> Matrix:
    """F = (S + μ I)⁺ target with the least μ ≥ 0 that keeps ‖F‖² ≤ P.

    S is the covariance of all signals on the reverse link.
    """
    spectrum = eigh(reverse.interference + gram(reverse.A, reverse.p))
    values, M = spectrum.values, target.rows
    floor = _SINGULAR * largest(M, lambda i: values[i])
    kept = vector(M, lambda i: where(values[i] <= floor, 0, 1))
    parts = target.H @ spectrum.vectors
    mu = _multiplier(M, values, vector(M, lambda i: kept[i] * parts.norm2(i)), budget)
    scale = vector(M, lambda i: ratio(kept[i], values[i] + mu))
    return spectrum.vectors @ (parts * scale).stored().H


def _multiplier(M: Size, values: Array, energies: Array, budget: Real) -> Real:
    """Newton's method on 1/‖F‖, which is concave in μ: from below, it rises to the root."""
    mu = variable(
        largest(M, lambda i: where(energies[i] > 0, sqrt(energies[i] / budget) - values[i], 0))
    )
    with repeat(_NEWTON_STEPS) as while_any:
        inverse = vector(M, lambda i: ratio(1, values[i] + mu.value))
        powers = vector(M, lambda i: energies[i] * inverse[i] * inverse[i])
        power, slope = total(M, lambda i: powers[i]), total(M, lambda i: powers[i] * inverse[i])
        over = while_any(power > budget * (1 + 1e-14))
        mu.set(where(over, mu.value + power / slope * (sqrt(power / budget) - 1), mu.value))
    return mu.value
