"""The loop of the algorithms that step in NumPy: users' own, and those that need LAPACK."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.model.design import Design, changed, copied, put, taken, within_sites
from fairstream.model.problem import Problem
from fairstream.plugins.record import Method
from fairstream.solvers.solver import Observer, Solver, run_method
from fairstream.solvers.stops import ONCE, Stop, aim_of, merit, reached, watched


@dataclass
class Iterate:
    """The result of one iteration, for the trials that are still running."""

    make_design: Callable[[], Design]
    failed: np.ndarray
    converged: np.ndarray | None = None  # by the method's own test
    is_iteration: bool = True  # unlike what a generator returns at its end

    @cached_property
    def design(self) -> Design:
        """Made only if a stop, an observer or the result needs it."""
        return self.make_design()

    @classmethod
    def of(cls, design: Design) -> "Iterate":
        return cls(lambda: design, ~np.isfinite(design.precoders).all((1, 2, 3)))


# Gives the start, and then an iteration of the trials whose positions it is sent.
Iterates = Generator[Iterate, np.ndarray, None]
Update = Callable[[Problem, Design], Design]


@dataclass(frozen=True)
class NumpySolver(Solver):
    """Its state is that of a generator, whose first item is the start."""

    iterates = True
    observes_batches = True

    def steps(self, method: Method, problem: Problem, design: Design) -> Iterates:
        raise NotImplementedError

    def run(
        self, method: Method, problem: Problem, design: Design, stop: Stop, observe: Observer | None
    ) -> Design:
        """Each trial keeps the design that it had at its own stop, or its best one."""
        steps, stop = self.steps(method, problem, design), stop if self.iterates else ONCE
        iterate, active, n = next(steps), np.arange(len(problem.H)), 0
        result, watch = copied(design), _Watch(method, problem, stop)
        while True:
            failed, converged, is_best = watch.judge(iterate, n)
            ends = converged | failed | (n >= stop.cap)
            keep = is_best | failed if stop.keeps_best else ends
            if keep.any():
                put(result, active[keep], taken(iterate.design, keep))
            if observe:
                observe(iterate.design, active)
            if ends.any():
                result.iterations[active[ends]] = n
                result.converged[active] = converged
                active = active[~ends]
                watch.keep(~ends)
            if not len(active):
                return result
            iterate = steps.send(active)
            n += iterate.is_iteration


class _Watch:
    """What a stop needs to remember of the trials that are still running."""

    def __init__(self, method: Method, problem: Problem, stop: Stop) -> None:
        self.method, self.problem, self.stop = method, problem, stop
        self.threshold, self.kind = stop.threshold(problem), ""
        self.before, self.best = np.zeros(len(problem.H)), np.zeros(len(problem.H))

    def keep(self, going: np.ndarray) -> None:
        if going.any():
            self.problem, self.threshold = self.problem.part(going), self.threshold[going]
            self.before, self.best = self.before[going], self.best[going]

    def judge(self, iterate: Iterate, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which trials have failed, which have converged, and which are at their best so far."""
        stop, failed, now = self.stop, self._tied(np.any, iterate.failed), self.before
        is_best = np.ones(len(failed), bool)
        if stop.kind != "iter" or stop.keeps_best:
            design = iterate.design
            kind = str(stop.watches(aim_of(self.method.weighted, design)))
            now = self._tied(np.mean, watched(kind, self.problem, design))
            if kind != "objective":
                failed = failed | ~np.isfinite(now)
            elif n and np.isnan(now[~failed]).any():
                raise FairstreamError(
                    f"{self.method.name} reports no objective, which {stop} needs. Yield "
                    "problem.design(F, objective=…)."
                )
            if kind != self.kind:  # a start has no objective, and so is beaten by any
                self.kind, self.best = kind, np.full(len(now), -np.inf)
            is_best = (merit(kind, now) > self.best) | (n == 0)
            self.best = np.fmax(self.best, merit(kind, now))
        converged = reached(stop.kind, self.threshold, n, now, self.before)
        if iterate.converged is not None:
            converged = converged | iterate.converged
        self.before = now
        return failed, self._tied(np.all, converged) & ~failed, is_best

    def _tied(self, reduce: Callable, values: np.ndarray) -> np.ndarray:
        if not self.method.solver.ties_samples:
            return values
        return self.problem.over_samples(reduce, values)


def alternate(receive: Update, transmit: Update, problem: Problem, design: Design) -> Iterates:
    """Steps without a state, so that the batch can shrink as trials stop."""
    held = np.arange(len(problem.H))
    while True:
        sent = receive(problem, within_sites(design))
        active = yield Iterate.of(sent)
        design = changed(sent, powers=design.powers)  # or a cut for the sites would pile up
        if len(active) < len(held):
            going = np.isin(held, active)
            held, problem, design = active, problem.part(going), taken(design, going)
        design = transmit(problem, design)


def with_equal_powers(design: Design) -> Design:
    return changed(design, powers=design.setting.equal_split(len(design.powers)))


@dataclass(frozen=True)
class Stepping(NumpySolver):
    """For a transmit step `f(problem, design)`, with the receivers of a filter algorithm."""

    receiver: Method
    iterates: bool = True  # or else it makes a single step

    def steps(self, method: Method, problem: Problem, design: Design) -> Iterates:
        def receive(problem: Problem, design: Design) -> Design:
            return run_method(self.receiver, problem, design, Stop("iter", 0))

        return alternate(receive, method, problem, with_equal_powers(design))
