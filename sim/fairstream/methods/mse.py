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

from fairstream.lanes.array import Array, total, vector
from fairstream.lanes.code import only_if
from fairstream.lanes.eigen import WithinBudget
from fairstream.lanes.functions import maximum, ratio, sqrt
from fairstream.lanes.hermitian import Hermitian, add_gram
from fairstream.lanes.index import Size, each
from fairstream.lanes.matrix import Matrix, Stored, identity, zeros
from fairstream.lanes.numbers import Mask, Real, where
from fairstream.lanes.orthogonal import qr
from fairstream.methods.lane_loop import Alternating, Iteration
from fairstream.model import indices
from fairstream.model.design import Design
from fairstream.model.indices import gathered
from fairstream.model.network import Link, Network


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
    held = Array.empty(max(system.served), n, system.d, is_complex=True)

    def parts(k: Size) -> Stored:
        place = k - first if system.shares_transmitters else 0
        return Stored(held[place], n, indices.streams(system, k))

    solver = WithinBudget(covariance)
    for k in indices.served(system, c):
        parts(k).assign(solver.add(X(k) @ feedback.root(k)))
    scale = solver.scale(network.budgets[c])
    for k in indices.served(system, c):
        network.send(k, lifted(solver.solution(parts(k), scale)), only)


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
    W = link.W
    lengths, root = vector(link.d, lambda l: sqrt(W.D[l])), W.root()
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
