"""`@fs.formula`: one user's next precoders for one trial, compiled onto the lanes.

The function is traced once for each size of user, so every size in it is a plain integer. It can
also run in NumPy, one trial at a time, where its values can be printed.
"""

from __future__ import annotations

import hashlib
import linecache
import math
import sys
import traceback
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fairstream.errors import FairstreamError, TrialError
from fairstream.lanes import code
from fairstream.lanes.array import Array, variable
from fairstream.lanes.matrix import Matrix, Stored, identity
from fairstream.lanes.numbers import ALL, Mask, Real, where
from fairstream.lanes.traced import ON_PROBLEM, FormulaError, Traced, traced
from fairstream.libraries import PACKAGE, is_library
from fairstream.model import indices
from fairstream.model.design import Design
from fairstream.model.network import Link, Network
from fairstream.model.problem import Problem
from fairstream.model.system import System
from fairstream.plugins.guard import quietly
from fairstream.plugins.record import Method, for_kernel
from fairstream.solvers.formula_numpy import InNumpy, compare
from fairstream.solvers.formula_users import LaneUser, lane_users
from fairstream.solvers.lane_loop import Alternating, Arrays, Iteration
from fairstream.solvers.solver import Observer, Solver, solved_by
from fairstream.solvers.stops import ONCE, Stop

_IN_NUMPY = ContextVar("formulas run in NumPy", default=False)
_compared: set[Hashable] = set()  # in this process


def formula(function: Callable) -> Method[Solver]:
    """Declare `f(user, *, parameters)` an algorithm that gives this user's next precoders.

    It is written for one trial, with `fairstream.linalg`, and runs as fast as a built-in
    algorithm. All users are updated from the same state. A transmitter whose users ask for more
    than its budget is scaled down to it.

    >>> from fairstream import linalg as la
    >>> @formula
    ... def matched(user, *, share: float = 1.0):
    ...     return la.sqrt(share * user.budget / user.d) * la.normalised(user.to(user).H @ user.G)
    >>> str(matched.using(share=0.5))
    'matched(share=0.5)'
    """
    return solved_by(Formula(), cost=2, steps=10_000)(function)


@contextmanager
def formulas_in_numpy() -> Iterator[None]:
    token = _IN_NUMPY.set(True)
    try:
        yield
    finally:
        _IN_NUMPY.reset(token)


class Mistake(NamedTuple):
    file: str
    line: int
    problem: str

    def text(self, name: str) -> str:
        source = linecache.getline(self.file, self.line).strip()
        return f"{Path(self.file).name}:{self.line}: in {name}, {self.problem}\n    {source}"


@dataclass(frozen=True)
class Formula(Alternating):
    """A kernel is made once for each digest of the formula's instructions.

    The formula is traced for every batch, so no value that it reads from outside can be stale.
    """

    digest: str = ""
    name: str = field(default="", compare=False)
    # Mistakes that only the values can show. Each trial keeps the number of its first one.
    mistakes: tuple[Mistake, ...] = field(default=(), compare=False)

    def require(self, method: Method, system: System, trials: int) -> None:
        super().require(method, system, trials)
        self._traced_for(method, system)

    def run(
        self, method: Method, problem: Problem, design: Design, stop: Stop, observe: Observer | None
    ) -> Design:
        if _IN_NUMPY.get() and len(problem.H):
            return InNumpy().run(method, problem, design, stop, observe)
        solver = self._traced_for(method, problem.system)

        def run_compiled(problem: Problem, design: Design, **ending: Any) -> Design:
            with method.scope():
                return Alternating.run(solver, method, problem, design, **ending)

        # NumPy is too slow for every batch, so only the first of a run or a process is compared.
        case = solver.digest, str(method), problem.setting
        if len(problem.H) and (problem.trials[0] == 0 or case not in _compared):
            compare(method, partial(run_compiled, stop=ONCE, observe=None), problem, design)
            _compared.add(case)
        return run_compiled(problem, design, stop=stop, observe=observe)

    def _traced_for(self, method: Method, system: System) -> Formula:
        """Write out the formula alone, which shows every mistake that needs no values."""
        solver = replace(self, name=method.name)
        function, floats = for_kernel(method)
        with method.scope(), code.function() as instructions:
            instructions.unrolls = False
            bound = function.bound({name: variable(0).value for name in floats})
            _, mistakes = solver._wanted(_without_values(system, bound))
        digest = hashlib.sha256(str(instructions).encode()).hexdigest()
        return replace(solver, digest=digest, mistakes=tuple(mistakes))

    def begin(self, problem: Problem, design: Design) -> Arrays:
        trials, K, d = design.powers.shape
        W = np.zeros((trials, K, d, d), complex)
        return {"G": np.zeros_like(design.receivers), "W": W, "mistake": np.zeros(trials)}

    def receive(self, now: Iteration, link: Link) -> None:
        super().receive(now, link)
        G = link.mmse_filter * now.network.amplitudes(link.k)
        Stored(now.memory["G"][link.k], link.V.rows, link.d).assign(G)
        Stored(now.memory["W"][link.k], link.d, link.d).assign(identity(link.d) + link.gain)

    def transmit(self, now: Iteration) -> None:
        system, (wanted, _) = now.network.system, self._wanted(now)
        factor = where(now.memory["mistake"].value > 0, math.nan, 1)  # which ends the trial
        self.go_to(now, lambda k: indices.precoders(system, wanted, k) * factor, now.has_begun)

    def afterwards(self, problem: Problem, design: Design, memory: Arrays) -> Design:
        if memory["mistake"].any():
            position = np.flatnonzero(memory["mistake"])[0]
            mistake = self.mistakes[int(memory["mistake"][position]) - 1]
            raise TrialError(self.name, problem.trial_at(position), mistake.text(self.name))
        return design

    def _wanted(self, now: Iteration) -> tuple[Array, list[Mistake]]:
        """All users' precoders, and the mistakes that the code looks out for."""
        system, first, mistakes = now.network.system, now.memory["mistake"], list[Mistake]()

        def look_out(lanes: Mask, problem: str) -> None:
            mistakes.append(Mistake(*_authors_line(), problem))
            is_first = lanes & now.has_begun & (first.value == 0)
            first.set(where(is_first, len(mistakes), first.value))

        wanted = Array.empty(system.K, system.M, system.d, is_complex=True)
        token = ON_PROBLEM.set(look_out)
        try:
            for user in lane_users(now, []):
                F = self._precoders(now.function, user)
                Stored(wanted[user._k], user._size.M, user.d).assign(F)
        finally:
            ON_PROBLEM.reset(token)
        return wanted, mistakes

    def _precoders(self, function: Any, user: LaneUser) -> Matrix:
        """`function` is a partial, whose float parameters are numbers of the kernel."""
        values = {
            key: Traced(x) if isinstance(x, Real) else x for key, x in function.keywords.items()
        }
        try:
            with quietly():
                F = function.func(user, **values)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            line = next((x for x in reversed(frames) if not is_library(x.filename)), frames[-1])
            problem = str(error) if isinstance(error, FormulaError) else repr(error)
            mistake = Mistake(line.filename, line.lineno or 0, problem)
            raise FairstreamError(mistake.text(self.name)) from None
        shape = user._size.M, user.d
        if not isinstance(F, Traced | np.ndarray):
            found = type(F).__name__
        elif F.shape != shape:
            found = f"the shape {F.shape}"
        elif isinstance(F, Traced) and F.kind == "condition":
            found = "a condition"
        else:
            return traced(F).matrix
        body = function.func.__code__
        last = max(line for *_, line in body.co_lines() if line)
        problem = f"it must return precoders of the shape {shape}, not {found}"
        raise FairstreamError(Mistake(body.co_filename, last, problem).text(self.name))


def _without_values(system: System, function: Callable) -> Iteration:
    """A pass on empty arrays, to write out instructions that will never run."""
    K, C, N, M, d = system.K, system.C, system.N, system.M, system.d
    matrices = partial(Array.empty, is_complex=True)
    network = Network(
        system,
        is_stiff=False,
        H=matrices(*system.channel_shape),
        U=matrices(K, M, d),
        V=matrices(K, N, d),
        p=Array.empty(K, d),
        budgets=Array.empty(C),
        weights=Array.empty(K),
    )
    memory = {"G": matrices(K, N, d), "W": matrices(K, d, d), "mistake": variable(0)}
    return Iteration(network, function, memory, has_begun=ALL, needs_receivers=ALL)


def _authors_line() -> tuple[str, int]:
    frame = sys._getframe()
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(PACKAGE):
        frame = frame.f_back
    return frame.f_code.co_filename, frame.f_lineno
