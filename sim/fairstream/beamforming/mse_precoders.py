"""The transmit step that the MSE algorithms share."""

from collections.abc import Callable
from dataclasses import dataclass

from fairstream.lanes.array import Array, largest, repeat, total, variable, vector
from fairstream.lanes.eigen import eigh
from fairstream.lanes.functions import ratio, sqrt
from fairstream.lanes.hermitian import Hermitian, add_gram
from fairstream.lanes.index import Size, each, known
from fairstream.lanes.matrix import Matrix, Stored, zeros
from fairstream.lanes.numbers import Mask, Real, where
from fairstream.lanes.orthogonal import qr
from fairstream.model import indices
from fairstream.model.network import Network
from fairstream.model.single_antennas import gathered

_SINGULAR = 1e-13  # eigenvalue over the largest
_NEWTON_STEPS = 50


@dataclass(frozen=True)
class Feedback:
    """What receivers tell transmitters: Z and C with Z Zᴴ = w G W Gᴴ and Z C = w G W."""

    network: Network
    filters: Array
    roots: Array

    def filter(self, k: Size) -> Stored:
        V = self.network.receivers(k)
        return Stored(self.filters[k], V.rows, V.columns)

    def root(self, k: Size) -> Stored:
        d = indices.streams(self.network.system, k)
        return Stored(self.roots[k], d, d)


def send_within_budgets(feedback: Feedback, only: Mask) -> None:
    leaked = _leaked(feedback)
    for c in each(feedback.network.system.C, unroll=False):
        _send(feedback, c, leaked, only)


def _leaked(feedback: Feedback) -> Array | None:
    """With single antennas: for each transmitter, Σ_j |X_j|² over all users but its first."""
    system, gains = feedback.network.system, feedback.network.gains
    if gains is None:
        return None
    energies = vector(system.K, lambda j: feedback.filter(j).norm2(0))
    return vector(
        system.C,
        lambda c: gathered(gains, indices.first_user(system, c), True, lambda j: energies[j]),
    )


def _send(feedback: Feedback, c: Size, leaked: Array | None, only: Mask) -> None:
    """F_k = (Σ_j X_j X_jᴴ + μ I)⁺ X_k C_k for transmitter c's users, with X_j = H_jcᴴ Z_j.

    μ is the least value from 0 up that keeps the budget. One decomposition serves all users.
    """
    network, system = feedback.network, feedback.network.system
    first = indices.first_user(system, c)
    n, X, lifted = _coordinates(feedback, first)
    covariance, ones = Hermitian.zeros(n), vector(system.d, lambda _: 1)
    if leaked is None:
        for j in indices.everyone(system):
            add_gram(covariance, X(j), ones)
    else:
        covariance[0, 0] = leaked[c]
        add_gram(covariance, X(first), ones)
    spectrum = eigh(covariance)
    values, floor = spectrum.values, _SINGULAR * largest(n, lambda i: spectrum.values[i])
    kept, energies = vector(n, lambda i: where(values[i] <= floor, 0, 1)), vector(n, lambda _: 0)
    held = Array.empty(max(system.served), n, system.d, is_complex=True)

    def parts(k: Size) -> Stored:
        return Stored(
            held[k - first if system.shares_transmitters else 0], n, indices.streams(system, k)
        )

    for k in indices.served(system, c):
        parts(k).assign(spectrum.coordinates(X(k) @ feedback.root(k)))
        energies.assign(lambda i: energies[i] + kept[i] * parts(k).H.norm2(i))
    mu = _multiplier(n, values, energies, network.budgets[c])
    scale = vector(n, lambda i: ratio(kept[i], values[i] + mu))
    for k in indices.served(system, c):
        network.send(k, lifted(spectrum.combined((parts(k).H * scale).H)), only)


def _coordinates(
    feedback: Feedback, user: Size
) -> tuple[Size, Callable[[Size], Matrix], Callable[[Matrix], Matrix]]:
    """The dimension, each X_j, and the way back to the antennas of the user's transmitter.

    The sum has no more rank than the network has streams. Where they are fewer than the
    antennas, we work in their span, and the cost grows only linearly with the antennas.
    """
    network, system = feedback.network, feedback.network.system
    M, n = indices.sending_antennas(system, user), system.K * system.d

    def heard(j: Size) -> Stored:
        return network.channel(j, user).H @ feedback.filter(j)

    if n >= min(user.M for user in system.users):
        return M, heard, lambda F: F

    def block(X: Stored, j: Size) -> Matrix:
        return Matrix(X.rows, indices.streams(system, j), lambda i, l: X[i, j * system.d + l])

    side_by_side = zeros(M, n)
    for j in each(system.K, unroll=False):
        X = heard(j)
        for i in each(M):
            for l in each(X.columns):
                side_by_side[i, j * system.d + l] = X[i, l]
    Q, R = qr(side_by_side)
    return n, lambda j: block(R, j), lambda F: Q @ F


def _multiplier(n: Size, values: Array, energies: Array, budget: Real) -> Real:
    """Newton's method on 1/‖F‖, which is concave in μ: from below, it rises to the root."""
    mu = variable(
        largest(n, lambda i: where(energies[i] > 0, sqrt(energies[i] / budget) - values[i], 0))
    )
    if known(n) == 1:
        return mu.value
    with repeat(_NEWTON_STEPS) as while_any:
        inverse = vector(n, lambda i: ratio(1, values[i] + mu.value))
        powers = vector(n, lambda i: energies[i] * inverse[i] * inverse[i])
        power, slope = total(n, lambda i: powers[i]), total(n, lambda i: powers[i] * inverse[i])
        over = while_any(power > budget * (1 + 1e-14))
        mu.set(where(over, mu.value + power / slope * (sqrt(power / budget) - 1), mu.value))
    return mu.value
