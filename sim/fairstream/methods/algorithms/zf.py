"""Zero-forcing, which for several receive antennas is block diagonalisation."""

from typing import Literal

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.lanes.eigen import strongest_modes
from fairstream.lanes.index import each
from fairstream.lanes.matrix import Matrix, zeros
from fairstream.lanes.orthogonal import gram_schmidt, pivoted_basis
from fairstream.methods.algorithms.slnr import inverted
from fairstream.methods.lane_loop import Directions
from fairstream.methods.record import Method
from fairstream.methods.solver import solved_by
from fairstream.model import indices
from fairstream.model.network import Link
from fairstream.model.problem import Problem
from fairstream.model.system import System

# Channels are often saved in single precision or to six digits. What is 100 dB below a receive
# antenna's channel is taken for such rounding, and no transmit antenna is spent on nulling it.
_ROUNDING = 1e-5


def _enough_antennas(method: Method, system: System, trials: int) -> None:
    for k, (M, _, d) in enumerate(system.users):
        spared = system.transmitter == system.transmitter[k]
        spared |= method.values["scope"] == "all"
        nulls = sum(user.N for j, user in enumerate(system.users) if spared[j] and j != k)
        if nulls + d > M:
            raise FairstreamError(
                f"{method} has too few antennas in {system}: user {k + 1} needs {nulls + d} at "
                f"its transmitter, which has {M}. Use rzf or slnr."
            )


def _shortcut(problem: Problem, scope: str) -> tuple[np.ndarray, np.ndarray] | None:
    return inverted(problem, everywhere=scope == "all", noise=0)


@solved_by(Directions(_shortcut), requires=(_enough_antennas,), cost=10)
def zf(link: Link, *, scope: Literal["own", "all"] = "own") -> Matrix:
    """`eigen` in the null space of the channels to the transmitter's other users, or to all."""
    network, system, M = link.network, link.network.system, link.U.rows
    most, spared = indices.neighbours(system, link.k, everywhere=scope == "all")
    if not most:
        return strongest_modes(link.direct, link.d)[0]
    channels = zeros(M, most * system.N)
    for place, j in spared:
        channel = network.channel(j, link.k).H
        for i in each(M):
            for n in each(channel.columns):
                channels[i, place * system.N + n] = channel[i, n]
    basis, free = pivoted_basis(channels, _ROUNDING), link.direct.H.stored()
    for _ in range(2):  # the second pass removes what rounding left of the first
        free.assign(free - basis @ (basis.H @ free))
    U = strongest_modes(free.H, link.d)[0]
    for _ in range(2):  # a stream beyond the channel's rank has a direction made of rounding error
        U.assign(gram_schmidt(U - basis @ (basis.H @ U)))
    return U
