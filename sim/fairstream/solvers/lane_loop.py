"""The loop of the solvers that step in a kernel, with one trial in each lane."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, NamedTuple

import numpy as np

from fairstream import limits
from fairstream.errors import FairstreamError
from fairstream.lanes.array import Array, total, variable, vector
from fairstream.lanes.code import only_if
from fairstream.lanes.functions import is_finite, maximum, power, sqrt
from fairstream.lanes.index import Size, each
from fairstream.lanes.matrix import Matrix, normalised
from fairstream.lanes.numbers import ALL, Mask, Real, where
from fairstream.model.design import Design, changed, copied, put, taken, with_receivers
from fairstream.model.indices import cross_gains, transmitter
from fairstream.model.network import Link, Network, launch
from fairstream.model.problem import Problem
from fairstream.model.system import System
from fairstream.plugins.parameters import Between
from fairstream.plugins.record import Compiled, Method, for_kernel
from fairstream.solvers.solver import Observer, Solver
from fairstream.solvers.stops import WATCHED, Stop, aim_of, beats, merit, reached, watched

Arrays = dict[str, Any]  # by name; in a kernel, those of one trial


class Status(NamedTuple):
    done: Mask
    converged: Mask


@dataclass(frozen=True)
class LaneSolver(Solver):
    """`start` and `finish` run in Python on all trials, and `step` in a kernel on one."""

    def start(self, problem: Problem, design: Design, stop: Stop) -> tuple[Arrays, Arrays]:
        """What a trial keeps between steps, and what it only reads. It may change the design."""
        raise NotImplementedError

    def step(self, network: Any, function: Callable, state: Arrays) -> Status:
        """`state` has all that `start` gave, `is_observed`, and `steps`, which it must count."""
        raise NotImplementedError

    def current(self, design: Design, state: Arrays) -> Design:
        """The design with its status."""
        rounds, converged = state["steps"].astype(int), state["converged"] > 0
        return changed(design, fairness_rounds=rounds, fairness_converged=converged)

    def constants(self, state: Arrays) -> tuple | None:
        """The constants of a rule's contraction, for an observer."""
        return None

    def finish(self, problem: Problem, design: Design, state: Arrays) -> Design:
        return self.current(design, state)

    def launch(
        self, problem: Problem, design: Design, function: Compiled, kept: tuple, **arguments: Any
    ) -> None:
        updates = "U", "V", "p", *kept
        launch(take_step, problem, design, self, function, updates=updates, **arguments)

    def run(
        self, method: Method, problem: Problem, design: Design, stop: Stop, observe: Observer | None
    ) -> Design:
        design = copied(design)
        kept, given = self.start(problem, design, stop)
        kept = {name: np.ascontiguousarray(values) for name, values in kept.items()}
        kept |= {name: np.zeros(len(problem.H)) for name in ("steps", "converged")}
        function, numbers = for_kernel(method)
        state = kept | given | {"is_observed": float(observe is not None)}

        def report() -> None:
            assert observe
            observe(self.current(design, state), constants=self.constants(state))

        arguments = state | numbers | {"observe": report if observe else None}
        self.launch(problem, design, function, tuple(kept), **arguments)
        return self.finish(problem, design, state)


def take_step(network: Any, solver: LaneSolver, function: Compiled, **state: Any) -> Mask:
    status = solver.step(network, function.bound(state), state)
    state["converged"].set(where(status.converged, 1, 0))
    return status.done


@dataclass(frozen=True)
class Iteration:
    """One pass of one trial."""

    network: Network
    function: Callable[..., Any]  # the method's, with its parameters
    memory: Arrays
    has_begun: Mask  # false for a trial that has just come in, which only gets its receivers
    needs_receivers: Mask  # at its end

    def by_user(self, value: Callable[[Link], Real]) -> Array:
        """[user], under the present precoders."""
        values = Array.empty(self.network.system.K)
        for link in self.network.links():
            values[link.k] = value(link)
        return values

    def cut_powers(self, only: Mask = ALL) -> None:
        """Scale each transmitter down until its fullest site fits."""
        if self.network.site_size:
            loads, cut = self.network.loads(self.network.sent), self.memory["cut"]
            cut.assign(lambda c: where(only, maximum(loads[c], 1), 1))
            _scale(self.network, lambda c: 1 / cut[c])

    def restore_powers(self) -> None:
        if self.network.site_size:
            _scale(self.network, lambda c: self.memory["cut"][c])

    def uncut(self, k: Size) -> Matrix:
        """A user's F, as it was before the powers were cut."""
        F = self.network.sent(k)
        if not self.network.site_size:
            return F
        return F * sqrt(self.memory["cut"][transmitter(self.network.system, k)])


class Steps:
    """What the loop asks of an algorithm. A pass is `transmit`, and then `receive` for each link.

    This is all that a wrapper such as `Momentum` has to offer.
    """

    def begin(self, problem: Problem, design: Design) -> Arrays:
        """What a trial keeps from one pass to the next. It may change the design's powers."""
        return {}

    def transmit(self, now: Iteration) -> None:
        """Update the precoders and powers, but only of the trials that have begun."""
        raise NotImplementedError

    def needs_receivers(self, now: Iteration) -> Mask:
        """After this pass's `transmit`. Where it is false, `receive` may leave V as it is."""
        return ALL

    def receive(self, now: Iteration, link: Link) -> None:
        link.V.assign(normalised(link.mmse_filter))

    def rescale(self, now: Iteration, factor: Real) -> None:
        """Multiply all powers, also any that it remembers."""
        now.network.p.flat.assign(lambda s: now.network.p.flat[s] * factor)

    def may_stop(self, now: Iteration, has_settled: Mask) -> Mask:
        """Ends a pass. It can overrule an ε stop."""
        return has_settled


@dataclass(frozen=True, kw_only=True)
class Alternating(Solver, Steps):
    """An algorithm that makes these steps on the lanes, until a study's stop."""

    iterates = True
    has_mmse_receivers = True  # so in an uplink it gets the array's, as a user's algorithm does

    can_ramp: bool = False  # it has the parameter `ramp`
    # What it maximises, if that is no sum-rate. It is reported, and chooses among starts.
    objective: Callable[[Iteration], Real] | None = None
    momentum: Callable[[Alternating], Steps] | None = None  # wraps it under `momentum=true`

    def parameters(self) -> tuple[Callable, ...]:
        parameters = super().parameters()
        if self.can_ramp:
            parameters += (_ramp,)
        return (*parameters, _momentum) if self.momentum else parameters

    def require_stop(self, method: Method, stop: Stop) -> None:
        if not self.objective:
            super().require_stop(method, stop)
        most = min(stop.value, stop.cap) if stop.kind == "iter" else stop.cap
        if self.can_ramp and method.values["ramp"] > most:
            raise FairstreamError(
                f"{method} needs at least {method.values['ramp']} iterations to reach its "
                f"budget, and {stop} allows {most:g}"
            )

    def needs_errors(self, method: Method, system: System) -> bool:
        gets_filters = system.is_uplink and self.has_mmse_receivers
        return gets_filters or super().needs_errors(method, system)

    def with_parameters(self, method: Method) -> Alternating:
        """The solver for these values of its shared parameters."""
        return self

    def go_to(self, now: Iteration, F: Callable[[Size], Matrix], only: Mask) -> None:
        """Take each user's precoders from F, put back within the algorithm's constraints."""
        network, system = now.network, now.network.system
        load = network.loads(F)
        for k in each(system.K, unroll=False):
            network.send(k, F(k) * (1 / sqrt(maximum(load[transmitter(system, k)], 1))), only)

    def afterwards(self, problem: Problem, design: Design, memory: Arrays) -> Design:
        """What follows the last iteration."""
        return design

    def run(
        self, method: Method, problem: Problem, design: Design, stop: Stop, observe: Observer | None
    ) -> Design:
        algorithm = self.with_parameters(method)
        steps: Steps = algorithm
        if self.momentum and method.values["momentum"]:
            steps = self.momentum(algorithm)
        watches = stop.watches("objective" if self.objective else aim_of(method.weighted))
        ramp = method.values["ramp"] if self.can_ramp else 0
        loop = _AlternatingLoop(algorithm, steps, stop.kind, watches, stop.keeps_best, ramp)
        # The receivers on the lanes take an estimate for the truth, unless its errors are noise.
        ignores_errors = problem.has_estimate and not problem.errors_are_noise
        if not (problem.system.is_uplink and self.has_mmse_receivers and ignores_errors):
            return loop.run(method, problem, design, stop, observe)

        def show(
            design: Design, trials: np.ndarray | None = None, constants: tuple | None = None
        ) -> None:
            assert observe
            observe(with_receivers(problem, design), trials, constants)

        design = loop.run(method, problem, design, stop, show if observe else None)
        return with_receivers(problem, design)


@dataclass(frozen=True)
class _AlternatingLoop(LaneSolver):
    """Repeats the steps, and owns the stop, the ramp and the best iterate."""

    algorithm: Alternating
    steps: Steps  # the algorithm, or a wrapper of it
    stop_kind: str
    watches: str | None
    keeps_best: bool
    ramp: int = field(compare=False)  # the kernel reads it from the state

    def start(self, problem: Problem, design: Design, stop: Stop) -> tuple[Arrays, Arrays]:
        kept = self.steps.begin(problem, design) | {"before": np.zeros(len(problem.H))}
        if self.algorithm.objective:
            kept["objective"] = np.full(len(problem.H), np.nan)
        if self.keeps_best:
            kept["best"] = np.full(len(problem.H), -np.inf)
            kept |= {f"best_{x}": getattr(design, name).copy() for x, name in _SENT.items()}
        if problem.setting.site_size:
            kept["cut"] = np.ones((len(problem.H), problem.system.C))
        given = {"threshold": stop.threshold(problem), "cap": stop.cap}
        if self.ramp:
            lowest = np.minimum(1 / (problem.scale() * problem.setting.budget), 1)
            given |= {"ramp": self.ramp, "lowest": lowest}
        return kept, given

    def step(self, network: Network, function: Callable, state: Arrays) -> Status:
        n = state["steps"].value
        network = replace(network, gains=cross_gains(network.system, network.H, n.equals(0)))
        now = Iteration(network, function, state, has_begun=n > 0, needs_receivers=ALL)
        has_budget, objective = ALL, self.algorithm.objective
        if "ramp" in state:
            now = self._transmit_on_ramp(now, n)
            network, has_budget = now.network, n >= state["ramp"]
        else:
            self._transmit_within_budgets(now)

        if not self.watches:  # what a stop watches always needs the receivers
            now = replace(now, needs_receivers=self.steps.needs_receivers(now))
        progress, health = variable(0), variable(0)
        for link in network.links():
            self.steps.receive(now, link)
            if self.watches in WATCHED:
                progress.set(progress.value + WATCHED[self.watches](link))
            health.set(health.value + total(link.d, lambda l: link.V[0, l].re))
        if objective and self.watches == "objective":
            progress.set(objective(now))
        valid = is_finite(progress.value + health.value) | ~now.needs_receivers
        is_best = ALL
        if self.keeps_best:
            value = merit(str(self.watches), progress.value)
            is_best = _keep_if_best(network, state, value, valid & has_budget)
        threshold, before = state["threshold"].value, state["before"].value
        ends = reached(self.stop_kind, threshold, n, progress.value, before) & has_budget
        allowed = self.steps.may_stop(now, ends)
        converged = valid & (ends if self.stop_kind == "iter" else allowed)
        state["steps"].set(n + 1)
        state["before"].set(progress.value)
        done = converged | ~valid | (n >= state["cap"])
        if objective:
            is_shown = (is_best if self.keeps_best else done) | (state["is_observed"] > 0)
            with only_if(is_shown.any()):
                value = progress.value if self.watches == "objective" else objective(now)
                state["objective"].set(where(is_shown, value, state["objective"].value))
        return Status(done, converged)

    def _transmit_on_ramp(self, now: Iteration, n: Real) -> Iteration:
        """Transmit with iteration n's share of the budgets. Gives the pass with those budgets."""
        level, full = where(n > 0, _ramp_level(now.memory, n), 1), now.network.budgets
        budgets = vector(now.network.system.C, lambda c: full[c] * level)
        now = replace(now, network=replace(now.network, budgets=budgets))
        self._transmit_within_budgets(now)
        # The receivers that follow belong to the next iteration.
        self.steps.rescale(now, _ramp_level(now.memory, n + 1) / level)
        return now

    def _transmit_within_budgets(self, now: Iteration) -> None:
        """An algorithm may know nothing of sites. Its powers are cut to fit, and restored later."""
        with only_if(now.has_begun.any()):
            now.restore_powers()
            self.steps.transmit(now)
        now.cut_powers()

    def current(self, design: Design, state: Arrays) -> Design:
        iterations = state["steps"].astype(int) - 1
        if self.algorithm.objective:
            design = changed(design, objective=state["objective"].copy())
        return changed(design, iterations=iterations, converged=state["converged"] > 0)

    def finish(self, problem: Problem, design: Design, state: Arrays) -> Design:
        last, afterwards = self.current(design, state), self.algorithm.afterwards
        if not self.keeps_best:
            return afterwards(problem, last, state)
        chosen = changed(last, **{name: state[f"best_{x}"] for x, name in _SENT.items()})
        best = afterwards(problem, chosen, state)
        if best is not chosen:  # what follows the iterations may favour the last one
            last, best, kind = afterwards(problem, last, state), copied(best), str(self.watches)
            of_last, of_best = (merit(kind, watched(kind, problem, x)) for x in (last, best))
            is_better = beats(of_last, of_best)
            put(best, is_better, taken(last, is_better))
        return best


_SENT = {"U": "precoders", "V": "receivers", "p": "powers"}


def _ramp(*, ramp: Annotated[int, Between(0, limits.ITERATIONS)] = 0) -> None:
    """The budget rises in equal steps of decibels, over so many iterations, from an SNR of 0 dB."""


def _momentum(*, momentum: bool = False) -> None:
    """Each iteration starts from F + n/(n+3) (F − F_before), n steps after the last restart."""


def _ramp_level(state: Arrays, n: Real) -> Real:
    """The share of the budget that iteration n has."""
    return where(n < state["ramp"], power(state["lowest"].value, 1 - n / state["ramp"]), 1)


def _scale(network: Network, by_transmitter: Callable[[Size], Real]) -> None:
    for k in each(network.system.K, unroll=False):
        factor = by_transmitter(transmitter(network.system, k))
        network.p[k].assign(lambda l: network.p[k, l] * factor)


def _keep_if_best(network: Network, state: Arrays, value: Any, valid: Mask) -> Mask:
    is_best = valid & beats(value, state["best"].value)
    state["best"].set(where(is_best, value, state["best"].value))
    with only_if(is_best.any()):
        for name in _SENT:
            best, now = state[f"best_{name}"].flat, getattr(network, name).flat
            for i in each(best.shape[0], unroll=False):
                best[i] = where(is_best, now[i], best[i])
    return is_best
