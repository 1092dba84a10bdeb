"""Algorithms that minimise a weighted sum of mean square errors, Σ_k w_k tr(W_k E_k).

Where interference dominates, a user's power reacts faster than a smoothly moving weight, and the
two swing until users are switched off. So a trial whose aim falls turns cautious for good: its
weights react at once, and its precoders go only half of the way.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairstream.lanes.array import Array, largest, repeat, total, variable, vector
from fairstream.lanes.code import only_if
from fairstream.lanes.eigen import eigh
from fairstream.lanes.functions import maximum, ratio, sqrt
from fairstream.lanes.hermitian import Hermitian, add_gram
from fairstream.lanes.index import Size, each, known
from fairstream.lanes.matrix import Matrix, Stored, identity, zeros
from fairstream.lanes.numbers import Mask, Real, where
from fairstream.lanes.orthogonal import qr
from fairstream.methods.lane_loop import Alternating, Iteration
from fairstream.model import indices
from fairstream.model.design import Design
from fairstream.model.indices import gathered, loads, transmitter
from fairstream.model.network import Link, Network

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


class Weighting(NamedTuple):
    """With the MMSE receivers G and W = Cᴴ C: the filters G Cᴴ, the root C, and w."""

    filters: Matrix
    root: Matrix
    weight: Real


def plain_errors(link: Link, weight: Real) -> Weighting:
    """W = I."""
    return Weighting(link.mmse_filter * link.network.amplitudes(link.k), identity(link.d), weight)


def inverse_errors(link: Link, weight: Real) -> Weighting:
    """W = E⁻¹ = I + Fᴴ Hᴴ B⁻¹ H F = L D Lᴴ, and G W = B⁻¹ H F: neither form cancels."""
    W, root = link.W, zeros(link.d, link.d)
    lengths = vector(link.d, lambda l: sqrt(W.D[l]))
    for l in each(link.d):
        root[l, l] = lengths[l]
        for m in each(link.d, start=l + 1):
            root[l, m] = W.L[m, l].conj() * lengths[l]
    filters = W.forward(link.B.solve(link.signal).H).H
    return Weighting(filters * vector(link.d, lambda l: lengths[l] * W.D_inverse[l]), root, weight)


@dataclass(frozen=True)
class Mse(Alternating):
    """For `f(link)`, which gives a user's weighting."""

    # F loses rank without zeroing a column; on its modes a lost rank shows as a dead stream.
    onto_modes: bool = False

    def memory(self, design: Design) -> dict[str, np.ndarray]:
        trials, K, d = design.powers.shape
        return {
            "filters": np.zeros_like(design.receivers),
            "roots": np.zeros((trials, K, d, d), complex),
        }

    def weighting(self, now: Iteration, link: Link) -> Weighting:
        return now.function(link)

    def receive(self, now: Iteration, link: Link) -> None:
        network = now.network
        if self.onto_modes and network.system.d > 1:
            link.send(network.sent(link.k) @ link.modes(), now.has_begun)
        super().receive(now, link)
        filters, root, weight = self.weighting(now, link)
        scale = sqrt(weight)
        _feedback(now).filter(link.k).assign(filters * scale)
        _feedback(now).root(link.k).assign(root * scale)

    def transmit(self, now: Iteration) -> None:
        send_within_budgets(_feedback(now), now.has_begun)

    def go_to(self, now: Iteration, F: Callable[[Size], Matrix], only: Mask) -> None:
        network, system = now.network, now.network.system
        wanted = vector(system.K, lambda k: total(F(k).columns, F(k).norm2))
        load = loads(system, network.budgets, lambda k: wanted[k])
        for k in each(system.K, unroll=False):
            network.send(k, F(k) * (1 / sqrt(maximum(load[transmitter(system, k)], 1))), only)


def _feedback(now: Iteration) -> Feedback:
    return Feedback(now.network, now.memory["filters"], now.memory["roots"])


_FALL = math.log2(1.01)
Aim = Callable[[Network, Array], Real]


class Past(NamedTuple):
    """Of one user, from the last iteration."""

    w: Real
    score: Real
    is_cautious: Mask


@dataclass(frozen=True, kw_only=True)
class Reweighting(Mse):
    """For `f(link, past)`, which gives a user's weighting and its score."""

    aim: Aim  # from the users' scores, the base-2 logarithm of what should rise

    def memory(self, design: Design) -> dict[str, np.ndarray]:
        trials, K, _ = design.powers.shape
        own: dict[str, np.ndarray] = {"w": np.ones((trials, K)), "scores": np.zeros((trials, K))}
        own |= {"highest": np.full(trials, -np.inf), "cautious": np.zeros(trials)}
        return super().memory(design) | own

    def weighting(self, now: Iteration, link: Link) -> Weighting:
        w, scores, k = now.memory["w"], now.memory["scores"], link.k
        past = Past(w[k], scores[k], now.memory["cautious"].value > 0)
        weighting, scores[k] = now.function(link, past)
        w[k] = weighting.weight
        return weighting

    def transmit(self, now: Iteration) -> None:
        network, system, w = now.network, now.network.system, now.memory["w"]
        before = Array.empty(system.K, system.M, system.d, is_complex=True)
        best, cautious = now.memory["highest"], now.memory["cautious"]
        halved = cautious.value > 0
        with only_if(halved.any()):
            for k in each(system.K, unroll=False):
                indices.precoders(system, before, k).assign(network.sent(k))
        super().transmit(now)
        with only_if(halved.any()):
            for k in each(system.K, unroll=False):
                F = (network.sent(k) + indices.precoders(system, before, k)) * 0.5
                network.send(k, F.stored(), halved)

        aim = self.aim(network, now.memory["scores"])
        cautious.set(where(now.has_begun & (aim < best.value - _FALL), 1, cautious.value))
        best.set(where(now.has_begun, maximum(best.value, aim), best.value))
        # Only the weights' ratios matter, and this keeps them from drifting.
        scale = ratio(system.K, total(system.K, lambda k: w[k]))
        w.assign(lambda k: w[k] * scale, now.has_begun)
