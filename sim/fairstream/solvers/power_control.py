"""Power control on fixed filters, in a kernel: the budgets, and the gains between streams."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairstream.lanes.array import Array, Term, largest, total, variable, vector
from fairstream.lanes.code import only_if
from fairstream.lanes.functions import is_finite, maximum, ratio, sqrt
from fairstream.lanes.index import Size, capacity, each
from fairstream.lanes.kernel import kernel
from fairstream.lanes.matrix import Window
from fairstream.lanes.numbers import Mask, Real, fma, real, where
from fairstream.model.design import Design, as_judged
from fairstream.model.indices import loads, others, streams, transmitter
from fairstream.model.network import Network, Reception, launch
from fairstream.model.problem import Problem
from fairstream.model.system import System
from fairstream.plugins.record import Compiled, Method
from fairstream.solvers import work
from fairstream.solvers.lane_loop import Arrays, LaneSolver, Status, take_step
from fairstream.solvers.solver import run_method
from fairstream.solvers.stops import Stop

TARGET_SLACK = 1e-6
_STEPS, _STEPS_AT_ONCE = 10_000, 32
_SETTLED = 1e-10  # relative change of any stream's power

ByStream = Callable[[Size, Size], Real]  # from a user and its stream


@dataclass(frozen=True)
class Spending:
    system: System
    p: Array
    budgets: Array  # [transmitter]
    memory: Array  # what the rule keeps between steps, zero at first
    rounds: Array
    # With sites, [user, site, stream]: the part of a stream's power there, times the site count.
    shares: Array | None

    def users(self) -> Iterator[tuple[Size, Size]]:
        """Each user's index and number of streams."""
        for k in each(self.system.K):
            yield k, streams(self.system, k)

    def table(self) -> Array:
        return Array.empty(self.system.K, self.system.d)

    def sum_by_user(self, term: ByStream) -> Array:
        return vector(self.system.K, lambda k: total(streams(self.system, k), lambda l: term(k, l)))

    @property
    def sites(self) -> int:
        """The most that a transmitter has."""
        return 1 if self.shares is None else capacity(self.shares.shape[1])

    def at_site(self, g: Size, k: Size, l: Size, power: Real) -> Real:
        """What a stream's power costs site g, in units in which the site has the whole budget."""
        return power if self.shares is None else power * self.shares[k, g, l]

    def site_loads(self, g: Size, power: ByStream) -> Array:
        """[transmitter]: the share of its budget that site g would spend on these powers."""
        by_user = self.sum_by_user(lambda k, l: self.at_site(g, k, l, power(k, l)))
        return loads(self.system, self.budgets, lambda k: by_user[k])

    def loads(self, power: ByStream) -> Array:
        """[transmitter]: the same for its fullest site."""
        fullest = self.site_loads(0, power)
        if self.shares is not None:
            for g in each(self.sites, start=1, unroll=False):
                load = self.site_loads(g, power)
                fullest.assign(lambda c: maximum(load[c], fullest[c]))
        return fullest

    def highest_load(self, power: ByStream) -> Real:
        load = self.loads(power)
        return largest(self.system.C, lambda c: load[c])

    def cuts(self, power: ByStream) -> Array:
        """[user]: what these powers must be divided by, for all the transmitter's sites to fit."""
        load = self.loads(power)
        return vector(self.system.K, lambda k: maximum(load[transmitter(self.system, k)], 1))

    def largest_budget(self) -> Real:
        return largest(self.system.C, lambda c: self.budgets[c])

    def scale_within_budgets(self, factors: Array) -> tuple[Mask, Mask]:
        """A step p_k ← factor_k p_k. A transmitter that cannot pay scales all its users down."""
        cuts = self.cuts(lambda k, l: factors[k] * self.p[k, l])
        return self.settle(self.p, lambda k: factors[k] / cuts[k])

    def settle(self, shape: Array, scale: Term) -> tuple[Mask, Mask]:
        """A step p_kl ← shape_kl scale_k of a fixed-point iteration, and its verdict.

        Whole steps can swing for ever between two users who disturb each other. A trial that they
        have not settled goes on by half steps in decibels, which have the same fixed point.
        """
        change, is_damped = variable(0), self.rounds.value >= _STEPS
        for k, d in self.users():
            factor = scale(k)
            for l in each(d):
                before, power = self.p[k, l], shape[k, l] * factor
                step = ratio(abs(power - before), power)
                change.set(maximum(change.value, step) + 0 * step)  # keeps a NaN
                self.p[k, l] = power
                with only_if(is_damped.any()):
                    self.p[k, l] = where(is_damped, sqrt(before * power), power)
        return self.verdict(change.value, _SETTLED, at_most=2 * _STEPS)

    def verdict(self, change: Real, settled: float, at_most: int = _STEPS) -> tuple[Mask, Mask]:
        """Counts a step. Gives whether the rule ends, and whether it has converged."""
        self.rounds.set(self.rounds.value + 1)
        converged = change <= settled
        return converged | ~is_finite(change) | (self.rounds.value >= at_most), converged


def couple(network: Network, noise: Array, coupling: Array) -> None:
    """The terms of δ = noise + coupling · p, which are zero for dead streams."""
    for link in network.links():
        reception, k = Reception(link), link.k
        for l in each(link.d):
            noise[k, l] = where(reception.is_alive(l), 1 / reception.own[l, l].abs2(), 0)
        for j in link.others():
            coupled = reception.V.H @ link.heard(j)
            for l in each(link.d):
                for m in each(coupled.columns):
                    coupling[k, l, j, m] = coupled[l, m].abs2() * noise[k, l]


def _shares_in(network: Network) -> Array | None:
    """`Spending.shares` of the network's present precoders."""
    system, size = network.system, network.site_size
    if not size:
        return None
    shares = Array.empty(system.K, system.M // size, system.d)
    shares.flat.assign(lambda _: 0)
    for link in network.links():
        sites = network.sites(link.k)
        for g in each(sites, unroll=False):
            rows = Window(link.U, g * size, 0, size, link.d)
            for l in each(link.d):
                shares[link.k, g, l] = rows.norm2(l) * real(sites)
    return shares


def _keep_shares(network: Network, shares: Array) -> None:
    found = _shares_in(network)
    assert found is not None
    shares.flat.assign(lambda i: found.flat[i])


@dataclass(frozen=True)
class Control(Spending):
    """One trial's power control, as a rule sees it."""

    noise: Array
    coupling: Array
    allowances: Array  # [user]: the budget, or the user's own total where it shares one
    scale: Real  # of the channels' power
    steps_at_once: Real  # that one pass may take: 1 for an observer, who sees each pass

    @classmethod
    def of(cls, network: Network, allowances: Array) -> Control:
        """For a single step within an algorithm, on a copy of the powers."""
        K, d = network.system.K, network.system.d
        noise, coupling = Array.empty(K, d), Array.empty(K, d, K, d)
        couple(network, noise, coupling)
        p, unused = vector(K * d, lambda s: network.p.flat[s]).reshaped(K, d), variable(0)
        spending = network.system, p, network.budgets, unused, unused, _shares_in(network)
        return cls(*spending, noise, coupling, allowances, real(1), real(1))

    def deltas(self) -> Array:
        """δ: the power that each stream needs for an SINR of 1, and 0 for dead streams."""
        delta = self.table()
        for k, _ in self.users():
            self.update_delta(delta, k)
        return delta

    def update_delta(self, delta: Array, k: Size) -> None:
        for l in each(streams(self.system, k)):
            needed = variable(self.noise[k, l])
            for j in others(self.system, k):
                for m in each(streams(self.system, j)):
                    needed.set(fma(self.coupling[k, l, j, m], self.p[j, m], needed.value))
            delta[k, l] = needed.value

    def within_sites(self, step: Callable[[], Real], lanes: Mask) -> Real:
        """Make a step that knows nothing of sites, and cut its powers to fit. Both give ‖Δp‖₁."""
        if self.shares is None:
            return step()
        before = self.table()
        for k, d in self.users():
            for l in each(d):
                before[k, l] = self.p[k, l]
        step()
        cuts, change = self.cuts(lambda k, l: self.p[k, l]), variable(0)
        for k, d in self.users():
            for l in each(d):
                self.p[k, l] = where(lanes, self.p[k, l] / cuts[k], self.p[k, l])
                change.set(change.value + abs(self.p[k, l] - before[k, l]))
        return change.value

    def live(self, k: Size, l: Size) -> Real:
        return where(self.noise[k, l] > 0, 1, 0)

    def sum_sinr(self, delta: Array) -> Array:
        return self.sum_by_user(lambda k, l: ratio(self.p[k, l], delta[k, l]))

    def mean_sinr(self, delta: Array) -> Array:
        sums, live = self.sum_sinr(delta), self.sum_by_user(self.live)
        return vector(self.system.K, lambda k: ratio(sums[k], live[k]))


def allowances(design: Design) -> np.ndarray:
    """[trial, user]: what a rule that works within each user may give it."""
    transmitter = design.system.transmitter
    is_alone = np.array(design.system.served)[transmitter] == 1
    return np.where(
        is_alone, design.setting.budgets[transmitter], design.powers.cumsum(-1)[..., -1]
    )


@dataclass(frozen=True)
class NetworkRule(LaneSolver):
    """For `f(network, spending)`, which makes one step and gives the masks (done, converged)."""

    role = "rule"

    memory: int = 1  # numbers that it keeps for each stream between steps

    def start(self, problem: Problem, design: Design, stop: Stop) -> tuple[Arrays, Arrays]:
        return {
            "memory": np.zeros((len(problem.H), self.memory, design.system.stream_mask.size))
        }, {}

    def step(self, network: Network, function: Callable, state: Arrays) -> Status:
        given = network.system, network.p, network.budgets, state["memory"], state["steps"]
        return Status(*function(network, Spending(*given, _shares_in(network))))


@dataclass(frozen=True)
class PowerControl(LaneSolver):
    """For `f(control)`, which makes one step and gives the masks (done, converged).

    The filters are fixed, so its kernel gets the gains between streams in place of the channels.
    """

    role = "rule"

    memory: int = 1  # numbers that it keeps for each user between steps
    contraction: Callable | None = None  # a round's constants, from the coupling and the memory
    after: Method | None = None  # the rule whose powers it begins from
    is_a_step: bool = False  # it keeps nothing between steps, so an algorithm can interleave them

    def step_work(self, system: System) -> float:
        """Of all its steps, which touch each pair of streams some hundred times."""
        return work.one_pass(system) + 120 * (system.K * system.d) ** 2

    def start(self, problem: Problem, design: Design, stop: Stop) -> tuple[Arrays, Arrays]:
        if self.after:
            design.powers = run_method(self.after, problem, design).powers
        trials, noise = len(problem.H), np.zeros_like(design.powers)
        given: Arrays = {"noise": noise, "coupling": np.zeros(noise.shape + noise.shape[1:])}
        launch(couple, *as_judged(problem, design), updates=tuple(given), **given)
        given |= {"budgets": np.tile(problem.budgets, (trials, 1)), "scale": problem.scale()}
        given |= {"allowances": allowances(design)}
        if problem.setting.site_size:
            given["shares"] = np.zeros((trials, design.system.K, problem.sites, design.system.d))
            launch(_keep_shares, problem, design, updates=("shares",), shares=given["shares"])
        design.powers = np.where(noise == 0, 0, design.powers + 0 * noise)  # a failure stays NaN
        return {"memory": np.zeros((trials, self.memory, design.system.K))}, given

    def launch(
        self, problem: Problem, design: Design, function: Compiled, kept: tuple, **arguments: Any
    ) -> None:
        _without_channels(design.system, self, function, p=design.powers, **arguments)

    def step(self, system: System, function: Callable, state: Arrays) -> Status:
        spending = system, state["p"], state["budgets"], state["memory"], state["steps"]
        gains = state["noise"], state["coupling"], state["allowances"], state["scale"].value
        steps_at_once = where(state["is_observed"] > 0, 1, _STEPS_AT_ONCE)
        control = Control(*spending, state.get("shares"), *gains, steps_at_once)
        return Status(*function(control))

    def constants(self, state: Arrays) -> tuple | None:
        if not self.contraction:
            return None
        by_round = state.setdefault("constants", {})
        if (round_ := state["steps"][0]) not in by_round:
            by_round[round_] = tuple(np.ravel(self.contraction(state["coupling"], state["memory"])))
        return by_round[round_]


_without_channels = kernel("p", "memory", "steps", "converged")(take_step)
