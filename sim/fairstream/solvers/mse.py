"""Algorithms that minimise a weighted sum of mean square errors, Σ_k w_k tr(W_k E_k).

Where interference dominates, a user's power reacts faster than a smoothly moving weight, and the
two swing until users are switched off. So a trial whose aim falls turns cautious for good: its
weights react at once, and its precoders go only half of the way.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fairstream.lanes.array import Array, largest, total, variable, vector
from fairstream.lanes.code import only_if
from fairstream.lanes.eigen import WithinBudget
from fairstream.lanes.functions import is_finite, lookup, maximum, minimum, ratio, sqrt
from fairstream.lanes.hermitian import Hermitian, add_gram
from fairstream.lanes.index import Size, each, size_at
from fairstream.lanes.matrix import Matrix, Stored, Window, identity, inner_product, product, zeros
from fairstream.lanes.numbers import ALL, Mask, Real, real, where
from fairstream.lanes.orthogonal import qr
from fairstream.model import indices
from fairstream.model.design import Design
from fairstream.model.indices import gathered
from fairstream.model.network import Link, Network
from fairstream.model.problem import Problem
from fairstream.model.system import System
from fairstream.plugins.record import Method
from fairstream.solvers import leap
from fairstream.solvers.lane_loop import Alternating, Arrays, Iteration
from fairstream.solvers.stops import WATCHED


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
    """Minimise the errors. With sites, make one sweep over them from the present precoders."""
    leaked = _leaked(feedback)
    for c in each(feedback.network.system.C, unroll=False):
        if feedback.network.site_size:
            _sweep(feedback, c, only)
        else:
            _send(feedback, c, leaked, only)


def _error_cost(feedback: Feedback, c: Size) -> Stored | None:
    """The matrix Q of tr(Fᴴ Q F): what c's precoders cost as noise over the channels' errors."""
    network, system = feedback.network, feedback.network.system
    if network.errors is None:
        return None
    everyone = each(system.K, unroll=False)
    return network.reverse().error_noise(indices.first_user(system, c), everyone, feedback.filter)


def _residuals(feedback: Feedback, c: Size) -> tuple[Stored, Stored, Stored]:
    """X = [X_1 … X_K], the F of transmitter c's users side by side, and the error C − Xᴴ F."""
    network, system = feedback.network, feedback.network.system
    first, d = indices.first_user(system, c), system.d
    X, columns = _side_by_side(feedback, first), size_at(system.served, c) * d
    F, D = zeros(X.rows, columns), zeros(X.columns, columns)
    for k in indices.served(system, c):
        _part_of(F, system, k).assign(network.sent(k))
        root = feedback.root(k)
        Window(D, k * d, (k - first) * d, root.rows, root.columns).assign(root)
    D.assign(D - X.H @ F)
    return X, F, D


def _part_of(F: Stored, system: System, k: Size) -> Window:
    """User k's columns, among those of its transmitter's users."""
    place = k - indices.first_user(system, indices.transmitter(system, k))
    return Window(F, 0, place * system.d, F.rows, indices.streams(system, k))


def _sweep(feedback: Feedback, c: Size, only: Mask) -> None:
    """F_g ← (Q_gg + μ_g I)⁺ (R_g − Σ_h≠g Q_gh F_h), for one site g after another.

    Since Q = X Xᴴ and R = X C, the right side is X_g D + Q_gg F_g, for the error D = C − Xᴴ F.
    So Q is never formed.
    """
    network, system, size = feedback.network, feedback.network.system, feedback.network.site_size
    X, F, D = _residuals(feedback, c)
    first, n, columns = indices.first_user(system, c), X.columns, F.columns
    budget, cost = network.budgets[c] / real(network.sites(first)), _error_cost(feedback, c)
    for g in each(network.sites(first), unroll=False):
        X_g, F_g = Window(X, g * size, 0, size, n), Window(F, g * size, 0, size, columns)
        covariance = Hermitian.zeros(size)
        add_gram(covariance, X_g, vector(n, lambda _: 1))
        if cost is not None:
            own_cost = Window(cost, g * size, g * size, size, size)
            covariance.triangle.assign(covariance.triangle + own_cost)
        wanted = (X_g @ D + covariance @ F_g).stored()
        if cost is not None:
            wanted.assign(wanted - Window(cost, g * size, 0, size, F.rows) @ F)
        solver = WithinBudget(covariance)
        coordinates = solver.add(wanted)
        new = solver.solution(coordinates, solver.scale(budget))
        D.assign(D + product(X_g.H, (F_g - new).stored()))
        F_g.assign(new)
    for k in indices.served(system, c):
        network.send(k, _part_of(F, system, k), only)


def _side_by_side(feedback: Feedback, user: Size) -> Stored:
    """[X_1 … X_K] at the user's transmitter, with d columns for each."""
    network, system = feedback.network, feedback.network.system
    whole = zeros(indices.sending_antennas(system, user), system.K * system.d)
    for j in each(system.K, unroll=False):
        X = network.channel(j, user).H @ feedback.filter(j)
        Window(whole, 0, j * system.d, X.rows, X.columns).assign(X)
    return whole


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
    if (cost := _error_cost(feedback, c)) is not None:
        # Fewer coordinates than antennas are used only if this is a multiple of I.
        covariance.triangle.assign(covariance.triangle + Window(cost, 0, 0, n, n))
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
    antennas, we work in their span, and the cost grows only linearly with the antennas. Errors
    that differ among the antennas turn the solution out of that span.
    """
    network, system = feedback.network, feedback.network.system
    M, n = indices.sending_antennas(system, user), system.K * system.d

    def heard(j: Size) -> Stored:
        return network.channel(j, user).H @ feedback.filter(j)

    errors = network.errors
    is_white = errors is None or (errors.groups * errors.size == 1 and not system.is_uplink)
    if n >= min(user.M for user in system.users) or not is_white:
        return M, heard, lambda F: F

    Q, R = qr(_side_by_side(feedback, user))
    return n, lambda j: Window(R, 0, j * system.d, n, indices.streams(system, j)), lambda F: Q @ F


class Weighting(NamedTuple):
    """With the MMSE receivers G and W = Cᴴ C: the filters G Cᴴ, the root C, and w."""

    filters: Matrix
    root: Matrix
    weight: Real


def summed_errors(link: Link) -> Real:
    """The sum of the MSEs of a user's streams, behind MMSE receivers."""
    return inner_product(link.W.solve(identity(link.d)), identity(link.d))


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
    leaps: bool = True
    # Where the aim is an MSE, leaps lead users of several antennas to poorer optima.
    leaps_for_several_antennas: bool = True

    def parameters(self) -> tuple[Callable, ...]:
        return *super().parameters(), _leap

    def with_parameters(self, method: Method) -> Alternating:
        return replace(self, leaps=method.values["leap"])

    def _may_leap(self, system: System, site_size: int | None) -> bool:
        return self.leaps and bool(site_size) and (system.N == 1 or self.leaps_for_several_antennas)

    def begin(self, problem: Problem, design: Design) -> Arrays:
        trials, K, d = design.powers.shape
        memory = {
            "filters": np.zeros_like(design.receivers),
            "roots": np.zeros((trials, K, d, d), complex),
        }
        if self._may_leap(design.system, design.setting.site_size):
            memory["sinrs"] = np.zeros((trials, K))
            memory["prices"] = np.ones((trials, design.system.C, design.sites))
        return memory

    def weighting(self, now: Iteration, link: Link) -> Weighting:
        return now.function(link)

    def receive(self, now: Iteration, link: Link) -> None:
        network = now.network
        if self.onto_modes and network.system.d > 1:
            link.send(network.sent(link.k) @ link.modes(), now.has_begun)
        filters, root, weight = self.weighting(now, link)
        scale = sqrt(weight)
        _feedback(now).filter(link.k).assign(filters * scale)
        _feedback(now).root(link.k).assign(root * scale)
        if self._may_leap(network.system, network.site_size):
            now.memory["sinrs"][link.k] = inner_product(identity(link.d), link.gain)
        with only_if(now.needs_receivers.any()):
            super().receive(now, link)

    def needs_receivers(self, now: Iteration) -> Mask:
        """Its steps do not use V. So under `iter=N`, only a pass that can end a trial needs it."""
        state, powers = now.memory, now.network.p.flat
        is_last = state["steps"].value >= minimum(state["threshold"].value, state["cap"])
        has_failed = ~is_finite(total(powers.shape[0], lambda s: powers[s]))
        return ~now.has_begun | is_last | has_failed | (state["is_observed"] > 0)

    def transmit(self, now: Iteration) -> None:
        network, system = now.network, now.network.system
        if not self._may_leap(system, network.site_size):
            send_within_budgets(_feedback(now), now.has_begun)
            return
        highest = largest(system.K, lambda k: now.memory["sinrs"][k])
        may_leap, aim_before = now.has_begun & (highest > leap.HIGH_SINR), variable(0)
        before, goals = (
            Array.empty(system.K, system.M, system.d, is_complex=True) for _ in range(2)
        )
        with only_if(may_leap.any()):
            aim_before.set(self._aim(now))
            _find_goals(now, before, goals, may_leap)
        send_within_budgets(_feedback(now), now.has_begun)
        with only_if(may_leap.any()):
            usual_gain = maximum(self._aim(now) - aim_before.value, 0)
            self._leap(now, before, goals, aim_before.value + leap.LEAD * usual_gain, may_leap)

    def _aim(self, now: Iteration) -> Real:
        if self.objective:
            return self.objective(now)
        rates = now.by_user(WATCHED["weighted_rate"])
        return total(now.network.system.K, lambda k: rates[k])

    def _leap(self, now: Iteration, before: Array, goals: Array, to_beat: Real, only: Mask) -> None:
        network, system = now.network, now.network.system
        U, p = Array.empty(*before.shape, is_complex=True), Array.empty(system.K, system.d)
        trying, best = replace(now, network=replace(network, U=U, p=p)), variable(to_beat)
        for attempt in each(len(leap.SHARES), unroll=False):

            def leapt(k: Size) -> Matrix:
                F, goal = (indices.precoders(system, kept, k) for kept in (before, goals))
                return F + (goal - F) * lookup(leap.SHARES, attempt)

            for k in each(system.K, unroll=False):
                trying.network.precoders(k).assign(network.precoders(k))
            self.go_to(trying, leapt, ALL)
            value = self._aim(trying)
            is_better = only & (value > best.value)
            best.set(where(is_better, value, best.value))
            for k in each(system.K, unroll=False):
                network.send(k, trying.network.sent(k), is_better)


def _leap(*, leap: bool = True) -> None:
    """With sites and at high SINRs, an iteration takes a longer step if that gains much more."""


def _find_goals(now: Iteration, before: Array, goals: Array, only: Mask) -> None:
    """Fills `before` with the present precoders, and `goals` with those that they leap towards."""
    network, system, feedback = now.network, now.network.system, _feedback(now)
    for c in each(system.C, unroll=False):
        X, F, errors = _residuals(feedback, c)
        prices = now.memory["prices"][c]
        costs = vector(X.rows, lambda _: 0)
        if (cost := _error_cost(feedback, c)) is not None:
            costs.assign(lambda m: cost[m, m].re)
        goal = leap.find_goal(network, c, X, errors, costs, prices, only)
        for k in indices.served(system, c):
            for kept, whole in (before, F), (goals, goal):
                indices.precoders(system, kept, k).assign(_part_of(whole, system, k))


def _feedback(now: Iteration) -> Feedback:
    return Feedback(now.network, now.memory["filters"], now.memory["roots"])


_FALL = math.log2(1.01)
Aim = Callable[[Network, Array], Real]


class Past(NamedTuple):
    """One user's weight and score in the last iteration."""

    w: Real
    score: Real
    is_cautious: Mask


@dataclass(frozen=True, kw_only=True)
class Reweighting(Mse):
    """For `f(link, past)`, which gives a user's weighting and its score."""

    aim: Aim  # from the users' scores, the base-2 logarithm of what should rise

    def begin(self, problem: Problem, design: Design) -> Arrays:
        trials, K, _ = design.powers.shape
        own: dict[str, np.ndarray] = {"w": np.ones((trials, K)), "scores": np.zeros((trials, K))}
        own |= {"highest": np.full(trials, -np.inf), "cautious": np.zeros(trials)}
        return super().begin(problem, design) | own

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
