"""A solver says how the function of an algorithm or a rule is run.

Every solver takes a design to begin from, which is the start for an algorithm and the algorithm's
design for a rule, and gives a design with its status. One that takes steps does so in one of two
loops: `lane_loop` or `numpy_loop`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any, Protocol

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.model.design import Design, copied, joined, taken, with_receivers, within_sites
from fairstream.model.problem import Problem
from fairstream.model.system import System
from fairstream.plugins.catalogue import another
from fairstream.plugins.record import Method, declares
from fairstream.solvers import work
from fairstream.solvers.stops import ONCE, Stop


class Observer(Protocol):
    """Sees the design at the beginning, and after each step."""

    def __call__(
        self, design: Design, trials: np.ndarray | None = None, constants: tuple | None = None
    ) -> None:
        """`trials` are the positions of the design's trials, where some have ended.

        `constants` are those of a rule's contraction, where the rule knows them.
        """


@dataclass(frozen=True, kw_only=True)
class Solver:
    role = "algorithm"
    iterates = False  # whether it is an algorithm that runs until a study's stop
    observes_batches = False  # else an observer can follow only one trial at a time
    # Its function sees a trial's samples together. So they share their stop and their best start.
    ties_samples = False

    # For a rule with a target: from the measures and its parameters, which users have reached it.
    met: Callable[..., np.ndarray] | None = None

    def step_work(self, system: System) -> float:
        """The multiplications of one step on one trial. A method's `cost` multiplies them."""
        return work.receiving(system) + work.precoding(system)

    def parameters(self) -> tuple[Callable, ...]:
        """Functions whose keyword-only arguments are parameters of all its methods."""
        return (_start,) if self.iterates else ()

    def require(self, method: Method, system: System, trials: int) -> None:
        """Refuse values of those parameters that it cannot serve."""
        if self.iterates and (start := method.values["start"]).iterates:
            raise FairstreamError(
                "start= takes an algorithm that does not iterate, such as eigen, unlike "
                f"{start.name}"
            )

    def run(
        self, method: Method, problem: Problem, design: Design, stop: Stop, observe: Observer | None
    ) -> Design:
        """A new design. The given one is not changed. Call this through `run_method`."""
        raise NotImplementedError

    def needs_errors(self, method: Method, system: System) -> bool:
        """A start gives only precoders, and in an uplink those need none."""
        start = method.values["start"] if self.iterates and not system.is_uplink else None
        return bool(start and start.needs_errors(start, system))

    def aims_at(self, method: Method, problem: Problem) -> Problem:
        """The problem on which its stop and the choice among its starts are judged."""
        return problem

    def require_stop(self, method: Method, stop: Stop) -> None:
        if stop.kind == "objective" and self.iterates:
            raise FairstreamError(
                f"{stop} needs a method that reports an objective, unlike {method}"
            )

    def as_start(self, method: Method, problem: Problem, design: Design) -> Design:
        """The design from which another algorithm starts. It may lack receivers."""
        return run_method(method, problem, design)


def run_method(
    method: Method[Solver],
    problem: Problem,
    design: Design,
    stop: Stop = ONCE,
    observe: Observer | None = None,
) -> Design:
    """Run an algorithm or a rule on the batch, or on one trial at a time if it asks for that."""
    if (
        method.alone and len(problem.trials) > problem.samples
    ):  # an observer follows it on single trials
        return joined([run_method(method, *each, stop) for each in one_at_a_time(problem, design)])
    return method.solver.run(method, problem, design, stop, observe)


def one_at_a_time(problem: Problem, design: Design) -> Iterator[tuple[Problem, Design]]:
    for trial in problem.by_trial(np.arange(len(problem.trials))):
        yield problem.part(trial), taken(design, trial)


def solved_by(
    solver: Solver, requires: tuple[Callable, ...] = (), **abilities: Any
) -> Callable[[Callable], Method[Solver]]:
    """Declare a function an algorithm or a rule. The solver's class says what it is given."""
    return declares(
        solver.role,
        solver,
        iterates=solver.iterates,
        shares=solver.parameters(),
        requires=(*requires, solver.require),
        needs_errors=solver.needs_errors,
        **abilities,
    )


def _start(*, start: Annotated[Any, another("algorithm")] = "random") -> None:
    """An algorithm that does not iterate gives the first precoders."""


@dataclass(frozen=True)
class Precoding(Solver):
    """For `f(problem, start)`, which gives a design without receivers. Those are MMSE."""

    observes_batches = True

    # Its own V in an uplink, from the problem, the design and the method's parameters.
    array_filter: Callable[..., np.ndarray] | None = field(default=None, kw_only=True)

    def needs_errors(self, method: Method, system: System) -> bool:
        return system.is_uplink and not self.array_filter

    def precoded(self, method: Method, problem: Problem, design: Design) -> Design:
        return method(problem, design)

    def as_start(self, method: Method, problem: Problem, design: Design) -> Design:
        return self.precoded(method, problem, design)

    def run(
        self, method: Method, problem: Problem, design: Design, stop: Stop, observe: Observer | None
    ) -> Design:
        design = copied(within_sites(self.precoded(method, problem, design)))
        if problem.system.is_uplink and self.array_filter:
            design.receivers = self.array_filter(problem, design, **method.own_values)
        else:
            design = with_receivers(problem, design)
        design.converged &= np.isfinite(design.receivers).all((1, 2, 3))
        if observe:
            observe(design)
        return design


@dataclass(frozen=True)
class DirectRule(Solver):
    """For `f(problem, design)`, which gives the new design."""

    role = "rule"
    observes_batches = True

    def step_work(self, system: System) -> float:
        return work.one_pass(system)

    def run(
        self, method: Method, problem: Problem, design: Design, stop: Stop, observe: Observer | None
    ) -> Design:
        return method(problem, design)
