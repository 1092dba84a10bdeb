"""A user's algorithm, declared with `@fs.algorithm`."""

import inspect
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from fairstream.beamforming.batch_loop import Iterations, follow
from fairstream.beamforming.forms import AlgorithmForm, Observer, algorithm_of
from fairstream.beamforming.stop import Stop
from fairstream.methods.guard import Guard, Trials
from fairstream.methods.record import Method
from fairstream.model.design import Design, taken
from fairstream.model.precoding import design_of
from fairstream.model.problem import Problem


class Returning(AlgorithmForm):
    def run(
        self, method: Method, problem: Problem, stop: Stop, observe: Observer | None = None
    ) -> Design:
        guard, problem = Guard(method, problem), problem.drawing_for("algorithm")
        design = guard.design(guard.call(lambda some: method(problem.part(some))), problem)
        if observe:
            observe(design)
        return design


class Yielding(AlgorithmForm):
    def run(
        self, method: Method, problem: Problem, stop: Stop, observe: Observer | None = None
    ) -> Design:
        # A user's start has drawn an algorithm's numbers already.
        has_own_start = isinstance(method.values["start"].form, Returning)
        purpose = "algorithm after its start" if has_own_start else "algorithm"
        iterations = _iterations(method, problem.drawing_for(purpose))
        return follow(iterations, problem, stop, observe)


def _iterations(method: Method, problem: Problem) -> Iterations:
    """The generator works on the whole batch, but only trials that still count are checked."""

    def generator(some: Trials) -> Iterator[Any]:
        return method(problem.part(some))

    def replay(some: Trials) -> None:
        for _ in islice(generator(some), n):
            pass

    def design_from(value: Any) -> Design:
        guard.shaped("F", value.precoders if isinstance(value, Design) else value, shape, complex)
        value = taken(value, active) if isinstance(value, Design) else np.asarray(value)[active]
        return Guard(method, going).design(value, going)

    guard, n, going = Guard(method, problem), 0, problem
    values, shape = guard.call(generator), (len(problem.H), *problem.system.precoder_mask.shape)
    active = yield design_of(problem, problem.start)
    while True:
        n += 1
        if len(going.H) != len(active):
            going = problem.part(active)
        with guard.blaming(replay):
            try:
                value, has_ended = next(values), False
            except StopIteration as end:
                value, has_ended = end.value, True
        if has_ended:
            return None if value is None else design_from(value)
        active = yield design_from(value)


def algorithm(function: Callable) -> Method[AlgorithmForm]:
    """Declare `f(problem, *, parameters)` an algorithm.

    It returns F [trial, user, M, stream], or yields it once for each iteration; a generator may
    also return its last F. A column's squared length is its power, and the receivers are MMSE.
    It may give a design instead.

    >>> @algorithm
    ... def fade_out(problem, *, step: float = 0.5):
    ...     F = problem.start
    ...     while True:
    ...         yield (F := (1 - step) * F)
    >>> str(fade_out.using(step=0.1, start="eigen"))
    'fade_out(start=eigen,step=0.1)'
    """
    iterates = inspect.isgeneratorfunction(inspect.unwrap(function))
    form = Yielding() if iterates else Returning()
    return algorithm_of(form, iterates=iterates, cost=200, steps=2000)(function)
