"""The forms in which users write algorithms, rules and metrics."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.model.design import (
    Design,
    changed,
    copied,
    design_of,
    put,
    taken,
    with_receivers,
    within_sites,
)
from fairstream.model.problem import Problem
from fairstream.model.system import System
from fairstream.plugins.guard import Guard, Reported, Trials
from fairstream.plugins.record import Method, declares
from fairstream.plugins.spec import spell_call
from fairstream.solvers import work
from fairstream.solvers.numpy_loop import Iterate, Iterates, NumpySolver
from fairstream.solvers.solver import DirectRule, Observer, Solver, one_at_a_time, solved_by
from fairstream.solvers.stops import Stop
from fairstream.solvers.user_problem import UserProblem

_COST: dict[str, Any] = {"steps": 2000}


def algorithm(function: Callable | None = None, *, alone: bool = False) -> Any:
    """Declare `f(problem, *, parameters)` an algorithm.

    It returns F [trial, user, M, stream], or yields it once for each iteration; a generator may
    also return its last F. A column's squared length is its power, and the receivers are MMSE.
    To report more, it gives `problem.design(F, …)` instead. With `alone=True`, it is called with
    one trial at a time.

    >>> @algorithm
    ... def fade_out(problem, *, step: float = 0.5):
    ...     F = problem.start
    ...     while True:
    ...         yield (F := (1 - step) * F)
    >>> str(fade_out.using(step=0.1, start="eigen"))
    'fade_out(start=eigen,step=0.1)'
    """
    if function is None:
        return partial(algorithm, alone=alone)
    iterates = inspect.isgeneratorfunction(inspect.unwrap(function))
    return solved_by(Yielding() if iterates else Returning(), alone=alone, **_COST)(function)


def rule(function: Callable | None = None, *, alone: bool = False) -> Any:
    """Declare `f(problem, design, *, parameters)` a fairness rule. It gives F, or a design.

    >>> @rule
    ... def back_off(problem, design, *, share: float = 0.5):
    ...     return design.F * share**0.5
    >>> str(back_off.using(share=0.25))
    'back_off(share=0.25)'
    """
    if function is None:
        return partial(rule, alone=alone)
    return solved_by(UserRule(), alone=alone, **_COST)(function)


def metric(function: Callable | None = None, *, alone: bool = False) -> Any:
    """Declare `f(problem, design, *, parameters)` a metric. Its docstring says what it means.

    It gives [trial], or [trial, user]. With samples, it gives a value for each or for each trial.

    >>> @metric
    ... def spent(problem, design, *, circuit: float = 1.0):
    ...     return circuit + design.powers.sum((1, 2))
    >>> str(spent.using(circuit=0.5))
    'spent(circuit=0.5)'
    """
    if function is None:
        return partial(metric, alone=alone)
    return metric_with(alone=alone)(function)


def metric_with(**abilities: Any) -> Callable[[Callable], Method]:
    return declares("metric", evaluate, **abilities)


def _users_view(method: Method, problem: Problem, purpose: str) -> UserProblem:
    return UserProblem(problem.drawing_for(purpose), str(method), method.role)


def _with_arrays_of(given: Design, design: Design) -> Design:
    """Design variables stay, unless the method has given its own."""
    if design.arrays:
        return design
    return changed(design, arrays=given.arrays, has_arrays=given.has_arrays)


@dataclass(frozen=True)
class Returning(Solver):
    observes_batches = ties_samples = True

    def step_work(self, system: System) -> float:
        return work.in_python(system)

    def run(
        self, method: Method, problem: Problem, design: Design, stop: Stop, observe: Observer | None
    ) -> Design:
        problem = problem.starting_from(
            problem.U0, problem.start_number, within_sites(design).powers
        )
        guard, given = Guard(method, problem), _users_view(method, problem, "algorithm")
        design = guard.design(guard.call(lambda some: method(given.part(some))), problem)
        if observe:
            observe(design)
        return design


@dataclass(frozen=True)
class Yielding(NumpySolver):
    ties_samples = True

    def step_work(self, system: System) -> float:
        return work.in_python(system)

    def require_stop(self, method: Method, stop: Stop) -> None:
        """Accept any stop: only running the method shows whether it reports an objective."""

    def steps(self, method: Method, problem: Problem, design: Design) -> Iterates:
        """The generator works on the whole batch, but only trials that still count are checked."""

        def generator(some: Trials) -> Iterator[Any]:
            return method(given.part(some))

        def replay(some: Trials) -> None:
            for _ in islice(generator(some), guard.iteration):
                pass

        # A user's start has drawn an algorithm's numbers already.
        has_own_start = isinstance(method.values["start"].solver, Returning)
        purpose = "algorithm after its start" if has_own_start else "algorithm"
        given = _users_view(method, problem.plain(), purpose).inheriting(design)
        failed = ~np.isfinite(design.F).all((1, 2, 3))
        if failed.any():  # they end at once, but must not upset the method's other trials
            U0 = np.where(failed[:, None, None, None], problem.usual_start(), design.precoders)
            given = given.starting_from(U0, given.start_number, np.nan_to_num(design.powers))

        guard, running, start = Guard(method, problem), problem, design
        values = guard.call(generator)
        iterate = Iterate(partial(with_receivers, problem, design), failed)
        held, guard.iteration = np.arange(len(failed)), 0
        while True:
            active = yield iterate
            guard.iteration += 1
            with guard.blaming(replay):
                try:
                    value, has_ended = next(values), False
                except StopIteration as end:
                    value, has_ended = end.value, True
            if len(active) < len(running.H):
                running, start = problem.part(active), taken(design, active)
            if has_ended and value is None:
                iterate = Iterate.of(taken(iterate.design, np.isin(held, active)))
            else:
                iterate = _iterate(guard, value, running, start, active)
            if has_ended:
                iterate.converged, iterate.is_iteration = np.ones(len(active), bool), False
            held = active


def _iterate(whole: Guard, value: Any, running: Problem, start: Design, active: Trials) -> Iterate:
    guard = Guard(whole.name, running)
    guard.iteration = whole.iteration
    shape = len(whole.trials), *running.system.precoder_mask.shape
    if isinstance(value, Design):
        whole.shaped("F", value.precoders, shape, complex)
        iterate = Iterate.of(_with_arrays_of(start, guard.design(taken(value, active), running)))
        if isinstance(value, Reported):
            iterate.converged = value.ends[active]
        return iterate
    F = whole.shaped("F", value, shape, complex)
    F = guard.precoders(F if len(active) == len(F) else F[active], running)
    return Iterate(
        lambda: _with_arrays_of(start, design_of(running, F)), np.zeros(len(active), bool)
    )


@dataclass(frozen=True)
class UserRule(DirectRule):
    def step_work(self, system: System) -> float:
        return work.in_python(system)

    def run(
        self, method: Method, problem: Problem, design: Design, stop: Stop, observe: Observer | None
    ) -> Design:
        """The rule gets only the trials that have not failed."""
        result = copied(design)
        valid = problem.over_samples(np.all, np.isfinite(design.precoders.sum((1, 2, 3))))
        if valid.any():
            given = taken(design, valid)
            seen = _users_view(method, problem.part(valid), "rule").inheriting(given)
            if problem.system.is_uplink:  # there the filter is the design
                seen.kept_receivers = given.receivers
            new = _with_arrays_of(given, _applied(method, seen, given))
            put(result, valid, changed(new, iterations=given.iterations, converged=given.converged))
        return result


def _applied(rule: Method, problem: Problem, design: Design) -> Design:
    guard = Guard(rule, problem)
    F = guard.call(lambda some: rule(problem.part(some), taken(design, some)))
    return guard.design(F, problem)


def evaluate(method: Method, problem: Problem, design: Design, valid: np.ndarray) -> np.ndarray:
    """[trial] or [trial, user], as means over the samples that have a value.

    Failed trials are skipped, and get NaN as masked ones do.
    """
    is_valid = valid[:: problem.samples]
    if not valid.any():
        return np.full(len(is_valid), np.nan)
    # A slice spares a copy of the channels, which only a user's metric might change.
    sound = slice(None) if valid.all() and method.is_built_in else valid
    design = taken(design, sound)
    problem = _users_view(method, problem.part(sound).under(design), "metric")
    batches = one_at_a_time(problem, design) if method.alone else [(problem, design)]
    found = [_metric_values(method, *batch) for batch in batches]
    if len({each.ndim for each in found}) > 1:
        raise FairstreamError(f"{method} gives a value for each user in only some trials")
    values = np.full((len(is_valid), *found[0].shape[1:]), np.nan)
    values[is_valid] = np.concatenate(found)
    return values


def _metric_values(method: Method, problem: Problem, design: Design) -> np.ndarray:
    def attempt(some: np.ndarray) -> Any:
        if method.is_built_in and len(some) == len(problem.trials):
            return method(problem, design)
        return method(problem.part(some), taken(design, some))

    guard = Guard(method, problem)
    given = guard.call(attempt)
    masked = np.zeros((), bool)
    if np.ma.isMaskedArray(given):
        given, masked = given.filled(0), np.ma.getmaskarray(given)
    array = guard.as_array("the metric", given)
    shape = (problem.system.K,) if array.ndim == 2 else ()
    if array.shape[:1] == (len(problem.trials) // problem.samples,):
        values = Guard(method, problem.drops()).array("the metric", given, shape, float)
        return np.where(masked, np.nan, values)
    values = np.ma.array(guard.array("the metric", given, shape, float), mask=masked)
    return problem.by_trial(values).mean(1).filled(np.nan)


def column_of(method: Method) -> str:
    """A metric's key without the file."""
    return spell_call(method.name.rpartition(":")[2], dict(method.arguments))
