"""What a formula is given: a user in a kernel, or a user of one trial in NumPy."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any

import numpy as np

from fairstream.lanes import plain
from fairstream.lanes.array import Array, variable
from fairstream.lanes.code import as_flag, cached, only_if
from fairstream.lanes.index import Size, as_index, each, size_at
from fairstream.lanes.matrix import Matrix, Stored, identity, zeros
from fairstream.lanes.numbers import as_complex
from fairstream.lanes.traced import FormulaError, Traced, numbers, traced
from fairstream.model.design import Design
from fairstream.model.problem import Problem
from fairstream.model.system import System, User
from fairstream.solvers.lane_loop import Iteration

Group = tuple[User, float]  # the sizes and the share of the budget, which shape a user's code


def _share(system: System, k: int) -> float:
    """Of its transmitter's budget, which is split equally over the streams."""
    streams = system.by_transmitter(system.stream_mask.sum(1))
    return float(system.users[k].d / streams[system.transmitter[k]])


def _groups(system: System) -> dict[Group, list[int]]:
    groups: dict[Group, list[int]] = {}
    for k, size in enumerate(system.users):
        groups.setdefault((size, _share(system, k)), []).append(k)
    return groups


def lane_users(now: Iteration, named: list[LaneUser]) -> Iterator[LaneUser]:
    """Loop over all users but those in `named`, which each joins for its own step.

    So two objects are never the same user, and `j is user` and `j == user` mean what they say.
    """
    groups = _groups(now.network.system)
    for group, members in groups.items():
        taken = [other for other in named if other._group == group]
        if len(taken) == len(members):
            continue
        for i in each(len(members), unroll=False):
            k = i if len(groups) == 1 else size_at(members, i)
            is_new = reduce(operator.and_, [as_index(k) != x._k for x in taken], as_flag(True))
            with only_if(is_new), _among(named, LaneUser(now, k, group, named)) as user:
                yield user


@contextmanager
def _among(named: list[LaneUser], user: LaneUser) -> Iterator[LaneUser]:
    named.append(user)
    yield user
    named.pop()


class LaneUser:
    """A user as a formula sees it in a kernel. `NumpyUser` says what each name means."""

    def __init__(self, now: Iteration, k: Size, group: Group, named: list[LaneUser]) -> None:
        self._now, self._network, self._k, self._named = now, now.network, k, named
        self._group, (self._size, share) = group, group
        self.d = self._size.d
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
        link = self._network.entries(other._k, self._k)
        return Traced(Stored(link, other._size.N, self._size.M))

    def everyone(self, term: Callable[[LaneUser], Any]) -> Traced:
        return self._sum(term, self._named.copy())

    def others(self, term: Callable[[LaneUser], Any]) -> Traced:
        if self._network.system.K > 1:
            return self._sum(term, [user for user in self._named if user is not self])
        unused = _Sum(self._network.system)
        with only_if(False):  # only the term's shape is needed
            unused.add(term(self))
        return traced(np.zeros(unused.value().shape))

    def _sum(self, term: Callable[[LaneUser], Any], named: list[LaneUser]) -> Traced:
        """Over these of the users that the formula holds already, and over all the rest."""
        total = _Sum(self._network.system)
        for user in named:
            total.add(term(user))
        for user in lane_users(self._now, self._named):
            total.add(term(user))
        return total.value()


class _Sum:
    """A term's shape shows only inside the loop, so the sum has room for any."""

    def __init__(self, system: System) -> None:
        most = max(system.M, system.N)
        self._room = Array.empty(most, most, is_complex=True)
        self._is_empty = variable(1)
        self._terms: list[Traced] = []

    def add(self, term: Any) -> None:
        if isinstance(term, int | float) and term == 0:  # it fits any shape
            return
        [term], _ = numbers(term)
        if self._terms and term.shape != self._terms[0].shape:
            raise FormulaError(f"cannot add {self._terms[0]} of one user and {term} of another")
        self._terms.append(term)
        rows, columns = term.shape or (1, 1)
        whole = Stored(self._room, rows, columns)
        with only_if((self._is_empty.value > 0).any()):
            whole.assign(zeros(rows, columns))
        self._is_empty.set(0)
        whole.assign(whole + Matrix(rows, columns, lambda i, j: as_complex(term.at(i, j))))

    def value(self) -> Traced:
        if not self._terms:
            return traced(0)
        shape, kind = self._terms[0].shape, numbers(*self._terms)[1]
        whole = Traced(Stored(self._room, *(shape or (1, 1))), kind)
        return whole if shape else whole[0, 0]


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
        self._channels = problem.H[0, system.receiver, system.transmitter[k], :, :M]
        self.U = plain.as_numbers(design.precoders[0, k, :M, : self.d])
        self.F = self.U * np.sqrt(design.powers[0, k, : self.d])
        self.budget = plain.as_numbers(problem.budgets[system.transmitter[k]] * _share(system, k))
        self.weight = plain.as_numbers(problem.weights[k])

    def _receive(self) -> None:
        heard = [np.asarray(user.to(self) @ user.F) for user in self._users]
        all_streams, signal = np.hstack(heard), heard[self._k]
        heard[self._k] = np.zeros_like(signal)
        interference = np.hstack(heard)
        whitened, root = _whitener(interference) @ signal, _whitener(all_streams)
        self.B = plain.as_numbers(np.eye(self._N) + interference @ interference.conj().T)
        self.G = plain.as_numbers(root.conj().T @ (root @ signal))
        filters = root.conj().T @ (root @ np.asarray(self.to(self) @ self.U))
        self.V = plain.as_numbers(plain.normalised(filters))
        self.W = plain.as_numbers(np.eye(self.d) + whitened.conj().T @ whitened)

    def to(self, other: NumpyUser) -> Any:
        """The channel from this user's transmitter to the other."""
        return plain.as_numbers(self._channels[other._k, : other._N])

    def everyone(self, term: Callable[[NumpyUser], Any]) -> Any:
        return plain.as_numbers(sum(term(user) for user in self._users))

    def others(self, term: Callable[[NumpyUser], Any]) -> Any:
        if len(self._users) == 1:
            return plain.as_numbers(np.zeros(np.shape(term(self))))
        return plain.as_numbers(sum(term(user) for user in self._users if user is not self))


def _whitener(X: np.ndarray) -> np.ndarray:
    """A T with Tᴴ T = (I + X Xᴴ)⁻¹. Forming the sum would lose the I at a high SNR."""
    vectors, values, _ = np.linalg.svd(np.hstack([X, np.zeros((len(X), len(X)))]), False)
    return (vectors / np.sqrt(1 + values**2)).conj().T


def numpy_users(problem: Problem, design: Design) -> list[NumpyUser]:
    """Of a problem and a design with one trial."""
    users: list[NumpyUser] = []
    users += [NumpyUser(problem, design, k, users) for k in range(problem.system.K)]
    for user in users:
        user._receive()
    return users
