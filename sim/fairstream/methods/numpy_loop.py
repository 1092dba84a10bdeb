"""The loop of the algorithms that step in NumPy: users' own, and those that need LAPACK."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairstream.methods.record import Method
from fairstream.methods.solver import AlgorithmForm, Observer, algorithm_of
from fairstream.methods.stops import ONCE, Stop, reached
from fairstream.model.design import Design, assembled, changed, copied, put, taken
from fairstream.model.measures import measure
from fairstream.model.problem import Problem

Step = Callable[[Problem, Design], Design]
# Gives the start, and then an iteration of the trials whose positions it is sent. If it
# ends, it may return their final design.
Iterations = Generator[Design, np.ndarray, Design | None]


def follow(
    iterations: Iterations, problem: Problem, stop: Stop, observe: Observer | None
) -> Design:
    """Each trial keeps the design that it had at its own stop, or when the iterations ended."""
    design, active = next(iterations), np.arange(len(problem.H))
    result, before, n = copied(design), np.zeros(len(active)), 0
    threshold = stop.threshold(problem)
    while True:
        now = _watched(stop.kind, problem, design)
        sound = np.isfinite(now) & np.isfinite(design.precoders).all((1, 2, 3))
        converged = sound & reached(stop.kind, threshold[active], n, now, before)
        put(result, active, changed(design, iterations=n, converged=converged))
        if observe:
            observe(result)
        before, n = now, n + 1
        if not (going := ~converged & sound & (n <= stop.cap)).all():
            active, problem, before = active[going], problem.part(going), now[going]
        if not len(active):
            return result
        try:
            design = iterations.send(active)
        except StopIteration as end:
            result.converged[active] = True
            if final := end.value:
                put(result, active, changed(final, iterations=np.maximum(final.iterations, n - 1)))
                if observe:
                    observe(result)
            return result


def _watched(kind: str, problem: Problem, design: Design) -> np.ndarray:
    if kind == "iter":
        return np.zeros(len(problem.H))
    metrics = measure(problem, design)
    if kind == "sinr":
        return metrics.sinr["sf_prime"].sum((1, 2))
    return metrics.sum_rate if kind == "rate" else metrics.leakage


def alternate(receive: Step, transmit: Step, problem: Problem, powers: np.ndarray) -> Iterations:
    """Steps without a state, so that the batch can shrink as trials stop."""
    design = receive(problem, assembled(problem.setting, problem.U0, p=powers))
    held = np.arange(len(problem.H))
    while True:
        if len(active := (yield design)) < len(held):
            going = np.isin(held, active)
            held, problem, design = active, problem.part(going), taken(design, going)
        design = receive(problem, transmit(problem, design))


@dataclass(frozen=True)
class Stepping(AlgorithmForm):
    receiver: Method  # a filter algorithm

    def run(
        self, method: Method, problem: Problem, stop: Stop, observe: Observer | None = None
    ) -> Design:
        def receive(problem: Problem, design: Design) -> Design:
            there = problem.starting_from(design.precoders, 0)
            return self.receiver.form.run(self.receiver, there, Stop("iter", 0))

        iterations = alternate(
            receive, method, problem, problem.setting.equal_split(len(problem.H))
        )
        return follow(iterations, problem, stop if method.iterates else ONCE, observe)


def stepping_algorithm(
    receiver: Method, **abilities: Any
) -> Callable[[Callable], Method[AlgorithmForm]]:
    """For a transmit step `f(problem, design)` in NumPy, with a filter algorithm's receivers."""
    return algorithm_of(Stepping(receiver), **abilities)
