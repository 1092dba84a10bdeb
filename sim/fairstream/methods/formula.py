"""`@fs.formula`: one user's next precoders for one trial, compiled onto the lanes.

The function is traced once for each size of user, so every size in it is a plain integer. It can
also run in NumPy, one trial at a time, where its values can be printed.
"""

from __future__ import annotations

import linecache
import traceback
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from fairstream import linalg as la
from fairstream.errors import FairstreamError
from fairstream.lanes.array import Array, variable
from fairstream.lanes.code import cached, only_if
from fairstream.lanes.index import Size, each, size_at
from fairstream.lanes.matrix import Matrix, Stored, identity, zeros
from fairstream.lanes.numbers import Real, as_complex
from fairstream.lanes.traced import FormulaError, Traced, numbers, traced
from fairstream.methods.guard import Guard, quietly
from fairstream.methods.lane_loop import Alternating, Iteration
from fairstream.methods.numpy_loop import Iterates, NumpySolver, alternate
from fairstream.methods.record import Method
from fairstream.methods.solver import Observer, Solver, solved_by
from fairstream.methods.stops import ONCE, Stop
from fairstream.methods.user_files import is_library
from fairstream.model import indices
from fairstream.model.design import Design, assembled, changed, design_of, split, taken
from fairstream.model.network import Link
from fairstream.model.problem import Problem
from fairstream.model.setting import Setting
from fairstream.model.system import System, User

_IN_NUMPY = ContextVar("formulas run in NumPy", default=False)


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
    return solved_by(Formula(), cost=10, steps=10_000)(function)


@contextmanager
def formulas_in_numpy() -> Iterator[None]:
    token = _IN_NUMPY.set(True)
    try:
        yield
    finally:
        _IN_NUMPY.reset(token)


@dataclass(frozen=True)
class Formula(Alternating):
    # A kernel is traced once for each value of these fields.
    constants_seen: Hashable = ()
    name: str = field(default="", compare=False)

    def require(self, method: Method, system: System, trials: int) -> None:
        """Compile it, which shows every mistake."""
        super().require(method, system, trials)
        problem = Problem(np.zeros((0, *system.channel_shape), complex), Setting(system, 0))
        start = assembled(problem.setting, np.zeros((0, *system.precoder_mask.shape), complex))
        self.run(method, problem, start)

    def with_parameters(self, method: Method) -> Alternating:
        return replace(self, constants_seen=_constants_of(method.function), name=method.name)

    def run(
        self,
        method: Method,
        problem: Problem,
        design: Design,
        stop: Stop = ONCE,
        observe: Observer | None = None,
    ) -> Design:
        if _IN_NUMPY.get() and len(problem.H):
            return _InNumpy().run(method, problem, design, stop, observe)
        with method.scope():
            return super().run(method, problem, design, stop, observe)

    def memory(self, design: Design) -> dict[str, np.ndarray]:
        trials, K, d = design.powers.shape
        return {"G": np.zeros_like(design.receivers), "W": np.zeros((trials, K, d, d), complex)}

    def receive(self, now: Iteration, link: Link) -> None:
        super().receive(now, link)
        G = link.mmse_filter * now.network.amplitudes(link.k)
        Stored(now.memory["G"][link.k], link.V.rows, link.d).assign(G)
        Stored(now.memory["W"][link.k], link.d, link.d).assign(identity(link.d) + link.gain)

    def transmit(self, now: Iteration) -> None:
        system = now.network.system
        wanted = Array.empty(system.K, system.M, system.d, is_complex=True)
        for user in _users(now, unroll=False):
            F = self._traced(now.function, user)
            Stored(wanted[user._k], user._size.M, user.d).assign(F)
        self.go_to(now, lambda k: indices.precoders(system, wanted, k), now.has_begun)

    def _traced(self, function: Any, user: LaneUser) -> Matrix:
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
            raise self._mistake(line.filename, line.lineno or 0, problem) from None
        shape = user._size.M, user.d
        if not isinstance(F, Traced | np.ndarray) or F.shape != shape:
            found = f"the shape {F.shape}" if hasattr(F, "shape") else type(F).__name__
            code = function.func.__code__
            problem = f"it must return precoders of the shape {shape}, not {found}"
            last = max(line for *_, line in code.co_lines() if line)
            raise self._mistake(code.co_filename, last, problem)
        return traced(F).matrix

    def _mistake(self, file: str, line: int, problem: str) -> FairstreamError:
        source = linecache.getline(file, line).strip()
        return FairstreamError(f"{Path(file).name}:{line}: in {self.name}, {problem}\n    {source}")


def _constants_of(function: Any, seen: frozenset = frozenset()) -> Hashable:
    """The globals and outer variables that it reads, which a notebook may change between runs."""
    if not isinstance(function, FunctionType) or function in seen:
        is_plain = isinstance(function, int | float | complex | str | list | tuple | dict)
        if isinstance(function, np.ndarray):
            return function.tobytes()
        return repr(function) if is_plain else id(function)
    if is_library(function.__code__.co_filename) and seen:
        return id(function)
    codes, names = [function.__code__], set()
    for code in codes:
        names |= set(code.co_names)
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
    values = [function.__globals__[name] for name in sorted(names & function.__globals__.keys())]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    return function, *(_constants_of(value, seen | {function}) for value in values)


def _share(system: System, k: int) -> float:
    """Of its transmitter's budget, which is split equally over the streams."""
    streams = system.by_transmitter(system.stream_mask.sum(1))
    return float(system.users[k].d / streams[system.transmitter[k]])


def _users(now: Iteration, unroll: bool) -> Iterator[LaneUser]:
    system = now.network.system
    groups: dict[tuple[User, float], list[int]] = {}
    for k, size in enumerate(system.users):
        groups.setdefault((size, _share(system, k)), []).append(k)
    for (size, share), members in groups.items():
        for i in each(len(members), unroll=unroll):
            yield LaneUser(now, i if len(groups) == 1 else size_at(members, i), size, share)


class LaneUser:
    """A user as a formula sees it in a kernel. `NumpyUser` says what each name means."""

    def __init__(self, now: Iteration, k: Size, size: User, share: float) -> None:
        self._now, self._network, self._k, self._size = now, now.network, k, size
        self.d = size.d
        self.budget = Traced(now.network.budget(k) * share)
        self.weight = Traced(now.network.weights[k])

    def _of(self, array: Array, rows: int) -> Stored:
        return Stored(array[self._k], rows, self.d)

    @cached
    def F(self) -> Traced:
        amplitudes = self._network.amplitudes(self._k)
        return Traced((self._of(self._network.U, self._size.M) * amplitudes).stored())

    @property
    def U(self) -> Traced:
        return Traced(self._of(self._network.U, self._size.M))

    @property
    def G(self) -> Traced:
        return Traced(self._of(self._now.memory["G"], self._size.N))

    @property
    def V(self) -> Traced:
        return Traced(self._of(self._network.V, self._size.N))

    @property
    def W(self) -> Traced:
        return Traced(self._of(self._now.memory["W"], self.d))

    @cached
    def B(self) -> Traced:
        B, link = Stored.empty(self._size.N, self._size.N), self._network.link(self._k)
        B.assign(identity(link.size) + link.interference)
        return Traced(B)

    def to(self, other: LaneUser) -> Traced:
        if not isinstance(other, LaneUser):
            raise FormulaError("to() takes a user, such as the one that others() passes on")
        link = self._network.H[other._k, indices.transmitter(self._network.system, self._k)]
        return Traced(Stored(link, other._size.N, self._size.M))

    def everyone(self, term: Callable[[LaneUser], Any]) -> Traced:
        return self._sum(term, with_itself=True)

    def others(self, term: Callable[[LaneUser], Any]) -> Traced:
        if self._network.system.K == 1:
            return traced(term(self)) * 0
        return self._sum(term, with_itself=False)

    def _sum(self, term: Callable[[LaneUser], Any], with_itself: bool) -> Traced:
        """A term's shape shows only inside the loop, so the sum has room for any."""
        system, terms = self._network.system, list[Traced]()
        most = max(system.M, system.N)
        room, is_empty = Array.empty(most, most, is_complex=True), variable(1)

        def add(value: Any) -> None:
            [value], _ = numbers(value)
            if terms and value.shape != terms[0].shape:
                raise FormulaError(f"cannot add {terms[0]} of one user and {value} of another")
            terms.append(value)
            rows, columns = value.shape or (1, 1)
            whole = Stored(room, rows, columns)
            with only_if((is_empty.value > 0).any()):
                whole.assign(zeros(rows, columns))
            is_empty.set(0)
            whole.assign(whole + Matrix(rows, columns, lambda i, j: as_complex(value.at(i, j))))

        for other in _users(self._now, unroll=False):
            with only_if(True if with_itself else other._k != self._k):
                add(term(other))
        kind = numbers(*terms)[1]
        whole = Traced(Stored(room, *(terms[0].shape or (1, 1))), kind)
        return whole if terms[0].shape else whole[0, 0]


class NumpyUser:
    """A user of one trial.

    Attributes:
        F, U: the precoders with their powers, and with unit columns.
        G, V, W: the MMSE receivers, the same with unit columns, and their inverse error covariance.
        B: the covariance of noise and interference.
        d, budget, weight: its streams, its share of its transmitter's budget, and its weight.
    """

    def __init__(self, problem: Problem, design: Design, k: int, users: list[NumpyUser]) -> None:
        system = problem.system
        M, self._N, self.d = system.users[k]
        self._k, self._users = k, users
        self._channels = problem.H[0, :, system.transmitter[k], :, :M]
        self.F, self.U = (
            x[0, k, :M, : self.d].view(la.Numbers) for x in (design.F, design.precoders)
        )
        self.budget = problem.budgets[system.transmitter[k]] * _share(system, k)
        self.weight = problem.weights[k]

    def _receive(self) -> None:
        self.B = la.eye(self._N) + self.others(lambda j: la.gram(j.to(self) @ j.F))
        signal = self.to(self) @ self.F
        covariance = self.B + la.gram(signal)
        self.G = la.solve(covariance, signal)
        self.V = la.normalised(la.solve(covariance, self.to(self) @ self.U))
        self.W = la.eye(self.d) + signal.H @ la.solve(self.B, signal)

    def to(self, other: NumpyUser) -> Any:
        """The channel from this user's transmitter to the other."""
        return self._channels[other._k, : other._N].view(la.Numbers)

    def everyone(self, term: Callable[[NumpyUser], Any]) -> Any:
        return sum(term(user) for user in self._users)

    def others(self, term: Callable[[NumpyUser], Any]) -> Any:
        if len(self._users) == 1:
            return term(self) * 0
        return sum(term(user) for user in self._users if user is not self)


@dataclass(frozen=True)
class _InNumpy(NumpySolver):
    def steps(self, method: Method, problem: Problem, design: Design) -> Iterates:
        def receive(problem: Problem, design: Design) -> Design:
            return changed(design, receivers=design_of(problem, design.F).receivers)

        def transmit(problem: Problem, design: Design) -> Design:
            def attempt(some: np.ndarray) -> np.ndarray:
                return np.stack([_next_precoders(method, problem, design, t) for t in some])

            F = Guard(method, problem).call(attempt)
            loads = problem.setting.loads(F)[:, problem.transmitter]
            F /= np.sqrt(np.maximum(loads, 1))[:, :, None, None]
            new = split(problem.starting_from(design.precoders, 0), F)
            return changed(design, precoders=new.precoders, powers=new.powers)

        return alternate(receive, transmit, problem, design)


def _next_precoders(method: Method, problem: Problem, design: Design, trial: int) -> np.ndarray:
    problem, design, users = problem.part([trial]), taken(design, [trial]), list[NumpyUser]()
    users += [NumpyUser(problem, design, k, users) for k in range(problem.system.K)]
    for user in users:
        user._receive()
    F = np.zeros_like(design.precoders[0])
    for k, user in enumerate(users):
        F[k, : len(user.F), : user.d] = method(user)
    return F
