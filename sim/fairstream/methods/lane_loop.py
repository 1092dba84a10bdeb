"""The loop of the algorithms that iterate on lanes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairstream.lanes.array import Array, total, variable
from fairstream.lanes.code import only_if
from fairstream.lanes.functions import is_finite
from fairstream.lanes.index import Size
from fairstream.lanes.matrix import Matrix, normalised
from fairstream.lanes.numbers import Mask, Real, real, where
from fairstream.methods.power_control import Spending
from fairstream.methods.record import Compiled, Method, declares, for_kernel
from fairstream.methods.solver import (
    AlgorithmForm,
    Observer,
    RuleForm,
    RuleObserver,
    algorithm_of,
    with_verdict,
)
from fairstream.methods.stops import Stop, reached
from fairstream.model.design import Design, assembled, changed, copied, receive_mmse
from fairstream.model.indices import cross_gains
from fairstream.model.network import Link, Network, Reception, launch
from fairstream.model.problem import Problem

_PASSES, _PROGRESS, _CONVERGED = range(3)


@dataclass(frozen=True)
class Iteration:
    """One pass of one trial."""

    network: Network
    function: Callable[..., Any]  # the method's, with its parameters
    memory: dict[str, Array]
    has_begun: Mask  # false for a trial that has just come in, which only gets its receivers


@dataclass(frozen=True)
class OnLanes(AlgorithmForm):
    """An iteration is `transmit`, and then `receive` for each link."""

    def configured(self, method: Method) -> OnLanes:
        """The form for these values of its own parameters."""
        return self

    def memory(self, design: Design) -> dict[str, np.ndarray]:
        """What a trial keeps from one pass to the next, as it is at first."""
        return {}

    def first_powers(self, problem: Problem) -> np.ndarray:
        return problem.start_powers

    def transmit(self, now: Iteration) -> None:
        """It must leave the trials that have not begun as they are."""
        raise NotImplementedError

    def receive(self, now: Iteration, link: Link) -> None:
        link.V.assign(normalised(link.mmse_filter))

    def go_to(self, now: Iteration, F: Callable[[Size], Matrix], only: Mask) -> None:
        """Take each user's precoders from F, put back within the algorithm's constraints."""
        raise NotImplementedError

    def may_stop(self, now: Iteration, has_settled: Mask) -> Mask:
        """Ends a pass. It can overrule an ε stop."""
        return has_settled

    def finished(self, problem: Problem, design: Design) -> Design:
        """What follows the last iteration."""
        return design

    def run(
        self, method: Method, problem: Problem, stop: Stop, observe: Observer | None = None
    ) -> Design:
        form = self.configured(method)
        return form.finished(problem, form.loop(method, problem, stop, observe))

    def loop(
        self, method: Method, problem: Problem, stop: Stop, observe: Observer | None = None
    ) -> Design:
        design = assembled(problem.setting, problem.U0.copy(), p=self.first_powers(problem).copy())
        state, memory = np.zeros((len(problem.H), 3)), self.memory(design)
        function, numbers = for_kernel(method)

        def current() -> Design:
            iterations = state[:, _PASSES].astype(int) - 1
            return changed(design, iterations=iterations, converged=state[:, _CONVERGED] > 0)

        launch(
            iterate,
            problem,
            design,
            self,
            function,
            stop.kind,
            updates=("U", "V", "p", "state", *memory),
            observe=observe and (lambda: observe(current())),
            state=state,
            value=stop.threshold(problem),
            cap=stop.cap,
            **memory,
            **numbers,
        )
        return current()


def iterate(
    network: Network,
    form: OnLanes,
    function: Compiled,
    kind: str,
    state: Array,
    value: Array,
    cap: Real,
    **memory: Any,
) -> Mask:
    n = state[_PASSES]
    network = replace(network, gains=cross_gains(network.system, network.H, n.equals(0)))
    now = Iteration(network, function.bound(memory), memory, n > 0)
    with only_if(now.has_begun.any()):
        form.transmit(now)

    progress, health = variable(0), variable(0)
    for link in network.links():
        form.receive(now, link)
        progress.set(progress.value + watched(kind, link))
        health.set(health.value + total(link.d, lambda l: link.V[0, l].re))

    sound = is_finite(progress.value + health.value)
    ends = reached(kind, value.value, n, progress.value, state[_PROGRESS])
    allowed = form.may_stop(now, ends)
    converged = sound & (ends if kind == "iter" else allowed)
    state[_PASSES], state[_PROGRESS] = n + 1, progress.value
    state[_CONVERGED] = where(converged, 1, 0)
    return converged | ~sound | (n >= cap)


def watched(kind: str, link: Link) -> Real:
    """The user's share of what a stop watches."""
    if kind == "rate":
        return link.rate()
    if kind == "sinr":
        return Reception(link).sum_sinr()
    return Reception(link).sum_leakage() if kind == "leakage" else real(0)


@dataclass(frozen=True)
class OnNetwork(RuleForm):
    memory: int = 1  # numbers that it keeps for each stream between steps

    def run(
        self, method: Method, problem: Problem, design: Design, observe: RuleObserver | None = None
    ) -> Design:
        design, (rule, numbers) = copied(design), for_kernel(method)
        rounds, converged = np.zeros((2, len(problem.H)))
        launch(
            _iterate,
            problem,
            design,
            rule,
            updates=("U", "V", "p", "memory", "rounds", "converged"),
            observe=observe and (lambda: observe(with_verdict(design, rounds, converged), None)),
            memory=np.zeros((len(rounds), self.memory, design.system.stream_mask.size)),
            rounds=rounds,
            converged=converged,
            **numbers,
        )
        return with_verdict(design, rounds, converged)


def _iterate(network: Network, rule: Compiled, converged: Array, **state: Any) -> Mask:
    step = rule.bound(state)
    done, met = step(network, Spending(network.system, network.p, network.budgets, **state))
    converged.set(where(met, 1, 0))
    return done


def network_rule(
    memory: int = 1, met: Callable | None = None, **abilities: Any
) -> Callable[[Callable], Method]:
    """For `f(network, spending)`, which makes one step and gives the masks (done, converged)."""
    return declares("rule", OnNetwork(met, memory=memory), **abilities)


class OneShot(AlgorithmForm):
    def run(
        self, method: Method, problem: Problem, stop: Stop, observe: Observer | None = None
    ) -> Design:
        design = copied(self.transmitters(method, problem))
        launch(receive_mmse, problem, design, updates=("V",))
        design.converged = np.isfinite(design.receivers).all((1, 2, 3))
        if observe:
            observe(design)
        return design

    def transmitters(self, method: Method, problem: Problem) -> Design:
        return method(problem)


class Directions(OneShot):
    def transmitters(self, method: Method, problem: Problem) -> Design:
        design, (function, numbers) = (
            assembled(problem.setting, problem.U0.copy()),
            for_kernel(method),
        )
        launch(_point, problem, design, function, updates=("U",), **numbers)
        return design


def _point(network: Network, function: Compiled, **numbers: Any) -> None:
    directions = function.bound(numbers)
    for link in network.links():
        link.U.assign(directions(link))


def one_shot(**abilities: Any) -> Callable[[Callable], Method[AlgorithmForm]]:
    """For `f(problem)`, which gives a design without receivers."""
    return algorithm_of(OneShot(), iterates=False, **abilities)


def directions(**abilities: Any) -> Callable[[Callable], Method[AlgorithmForm]]:
    """For `f(link)` on lanes, which gives a user's U. Each budget is split equally."""
    return algorithm_of(Directions(), iterates=False, **abilities)
