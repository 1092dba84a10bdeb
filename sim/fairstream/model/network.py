"""A problem and its design as a kernel sees them: one trial, at each user's true sizes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from fairstream.lanes.array import Array, vector
from fairstream.lanes.functions import TINY, sqrt
from fairstream.lanes.index import Size, each
from fairstream.lanes.kernel import Kernel, kernel
from fairstream.lanes.matrix import Matrix, Stored
from fairstream.lanes.numbers import ALL, Mask, Real, where
from fairstream.model import indices
from fairstream.model.design import Design
from fairstream.model.link import Link
from fairstream.model.problem import Problem
from fairstream.model.system import System

# Above this received energy, rounding in a sum of covariances begins to hide the noise.
_STIFF = 1e10


@dataclass(frozen=True)
class Network:
    system: System
    is_stiff: bool
    H: Array
    U: Array
    V: Array
    p: Array
    budgets: Array
    weights: Array
    gains: Array | None = None  # see single_antennas
    is_reversed: bool = False

    def reverse(self) -> Network:
        """The receivers transmit, over H̄_kj = H_jkᴴ."""
        return replace(self, U=self.V, V=self.U, is_reversed=not self.is_reversed)

    def link(self, k: Size, behind: Matrix | None = None) -> Link:
        return Link(self, k, behind)

    def links(self) -> Iterator[Link]:
        for k in each(self.system.K, unroll=False):
            yield self.link(k)

    def channel(self, k: Size, j: Size) -> Matrix:
        """To user k, from the transmitter of user j."""
        if self.is_reversed:
            return self.reverse().channel(j, k).H
        N, M = indices.receiving_antennas(self.system, k), indices.sending_antennas(self.system, j)
        return Stored(self.H[k, indices.transmitter(self.system, j)], N, M)

    def precoders(self, k: Size) -> Stored:
        antennas = indices.receiving_antennas if self.is_reversed else indices.sending_antennas
        return Stored(self.U[k], antennas(self.system, k), indices.streams(self.system, k))

    def receivers(self, k: Size) -> Stored:
        return self.reverse().precoders(k)

    def amplitudes(self, k: Size) -> Array:
        return vector(indices.streams(self.system, k), lambda l: sqrt(self.p[k, l]))

    def budget(self, k: Size) -> Real:
        """Of user k's transmitter."""
        return self.budgets[indices.transmitter(self.system, k)]

    def sent(self, k: Size) -> Matrix:
        """F = U √P."""
        return self.precoders(k) * self.amplitudes(k)

    def send(self, k: Size, F: Matrix, only: Mask = ALL) -> None:
        """Split F = U √P. A stream without power keeps its direction."""
        U = self.precoders(k)
        for l in each(F.columns):
            power = F.norm2(l)
            self.p[k, l] = where(only, power, self.p[k, l])
            scale, stays = 1 / sqrt(power), ~only | (power <= TINY)
            for i in each(F.rows):
                U[i, l] = where(stays, U[i, l], F[i, l] * scale)


def launch(
    body: Callable[..., Mask | None],
    problem: Problem,
    design: Design,
    *constants: Hashable,
    updates: tuple[str, ...],
    observe: Callable[[], None] | None = None,
    **arguments: Any,
) -> None:
    """Run `body(network, *constants, **arguments)` on every trial. It may update U, V and p too.

    Trials with very strong links get a kernel of their own, which is slower and keeps its digits.
    """
    system, trials = problem.system, len(problem.H)
    arguments |= {"H": problem.H, "U": design.precoders, "V": design.receivers, "p": design.powers}
    arguments["budgets"] = np.tile(problem.budgets, (trials, 1))
    arguments["weights"] = np.tile(problem.weights, (trials, 1))
    run = network_kernel(body, updates)
    stiff = (problem.energy > _STIFF / problem.budgets.max()) & (system.M * system.N > 1)
    if stiff.all() or not stiff.any():
        return run(system, bool(stiff.any()), *constants, observe=observe, **arguments)
    assert observe is None, "an observer follows one trial"
    for is_stiff in False, True:
        part = stiff == is_stiff
        some = {name: x[part] if isinstance(x, np.ndarray) else x for name, x in arguments.items()}
        run(system, is_stiff, *constants, **some)
        for name in updates:
            arguments[name][part] = some[name]
    return None


@cache
def network_kernel(body: Callable[..., Mask | None], updates: tuple[str, ...]) -> Kernel:
    def on_network(system: System, is_stiff: bool, *constants: Any, **rest: Any) -> Mask | None:
        arrays = (rest.pop(name) for name in ("H", "U", "V", "p", "budgets", "weights"))
        return body(Network(system, is_stiff, *arrays), *constants, **rest)

    return kernel(*updates)(on_network)
