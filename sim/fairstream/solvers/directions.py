"""Algorithms that choose directions in one step, and split each budget equally."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairstream.lanes.eigen import strongest_modes
from fairstream.lanes.matrix import Matrix
from fairstream.model.design import Design, changed, taken
from fairstream.model.network import Link, Network, launch
from fairstream.model.problem import Problem
from fairstream.model.system import System
from fairstream.plugins.record import Compiled, Method, for_kernel
from fairstream.solvers import work
from fairstream.solvers.rank import carried_streams, sending_only
from fairstream.solvers.solver import Precoding


@dataclass(frozen=True)
class Directions(Precoding):
    """For `f(link)` in a kernel, which gives a user's U. Each budget is split equally.

    A stream is switched off if its column is zero, or lies beyond the rank of the user's channel.
    """

    # The same for all users at once, in NumPy: U, and the trials for which that is accurate.
    shortcut: Callable[..., tuple[np.ndarray, np.ndarray] | None] | None = None
    own_only: bool = False  # the function reads only the user's own channel

    def step_work(self, system: System) -> float:
        K, M, N = system.K, system.M, system.N
        if system.is_uplink and self.array_filter:
            return work.combining(system) / (1 if self.shortcut else N)
        if not self.shortcut:  # it heeds no other user
            return K * (work.decomposing(min(M, N)) + M * N * min(M, N))
        by_transmitter = system.C * (work.CALLING_BLAS + 5 * K * N * M * min(K * N, M))
        return min(by_transmitter, K * (K * N * M**2 + M**3 / 3)) + K * work.decomposing(N)

    def precoded(self, method: Method, problem: Problem, design: Design) -> Design:
        if problem.system.is_uplink and self.array_filter:
            return along_strongest_modes(problem, design)
        U = self._directions(method, problem, design)
        return _serving(problem, design, U)

    def _directions(self, method: Method, problem: Problem, design: Design) -> np.ndarray:
        found = self.shortcut(problem, **method.own_values) if self.shortcut else None
        if found is None:
            return self._pointed(method, problem, design)
        U, is_accurate = found
        if (rest := ~is_accurate).any():
            U[rest] = self._pointed(method, problem.part(rest), taken(design, rest))
        return U

    def _pointed(self, method: Method, problem: Problem, design: Design) -> np.ndarray:
        design = changed(design, precoders=design.precoders.copy())
        function, numbers = for_kernel(method)
        launch(_point, problem, design, function, updates=("U",), own_only=self.own_only, **numbers)
        return design.precoders


def along_strongest_modes(problem: Problem, design: Design) -> Design:
    """Each user sends along the strongest modes of its own channel."""
    modes = changed(design, precoders=design.precoders.copy())
    launch(_point, problem, modes, Compiled(own_modes, ()), updates=("U",), own_only=True)
    return _serving(problem, design, modes.precoders)


def own_modes(link: Link) -> Matrix:
    return strongest_modes(link.direct, link.d)[0]


def _serving(problem: Problem, design: Design, U: np.ndarray) -> Design:
    served = carried_streams(problem) & U.any(2)
    return sending_only(served, changed(design, precoders=U), design.precoders)


def _point(network: Network, function: Compiled, **numbers: Any) -> None:
    directions = function.bound(numbers)
    for link in network.links():
        link.U.assign(directions(link))
