"""Zero-forcing, which for several receive antennas is block diagonalisation."""

from typing import Literal

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.lanes.array import vector
from fairstream.lanes.eigen import strongest_modes
from fairstream.lanes.index import each
from fairstream.lanes.matrix import Matrix, zeros
from fairstream.lanes.numbers import where
from fairstream.lanes.orthogonal import gram_schmidt, pivoted_basis
from fairstream.methods.algorithms.slnr import by_inversion, slnr
from fairstream.model import indices
from fairstream.model.design import Design, changed
from fairstream.model.network import Link
from fairstream.model.problem import Problem
from fairstream.model.random_numbers import unit_columns
from fairstream.model.system import ROUNDING, System
from fairstream.model.uplink import nulling_filters
from fairstream.plugins.record import Method
from fairstream.solvers.directions import Directions
from fairstream.solvers.rank import carried_streams
from fairstream.solvers.solver import solved_by

_NUDGE = 0.01  # towards U0, or two users with the same channel would stay level for ever


def _enough_antennas(method: Method, system: System, trials: int) -> None:
    """A downlink nulls the other users' antennas, and an uplink their streams."""
    downlink = system.downlink
    sizes = np.array([user.d if system.is_uplink else user.N for user in downlink.users])
    for k, (M, _, d) in enumerate(downlink.users):
        spared = downlink.transmitter == downlink.transmitter[k]
        spared |= method.values["scope"] == "all"
        nulls = sizes[spared].sum() - sizes[k]
        if nulls + d > M:
            raise FairstreamError(
                f"{method} has too few antennas in {system}: user {k + 1} needs {nulls + d} at "
                f"its array, which has {M}. Use rzf or slnr."
            )


def _shortcut(problem: Problem, scope: str) -> tuple[np.ndarray, np.ndarray] | None:
    return by_inversion(problem, everywhere=scope == "all", noise=0)


def _array_filter(problem: Problem, design: Design, scope: str) -> np.ndarray:
    return nulling_filters(problem, design.precoders, design.powers, everyone=scope == "all")


class _ZeroForcing(Directions):
    def as_start(self, method: Method, problem: Problem, design: Design) -> Design:
        """An iteration never revives a stream without power. So those begin as under `slnr`."""
        nulling = self.precoded(method, problem, design)
        is_unserved = (nulling.powers == 0) & carried_streams(problem)
        if not is_unserved.any():
            return nulling
        U = slnr.solver.as_start(slnr, problem, design).precoders + _NUDGE * design.precoders
        U = np.where(is_unserved[:, :, None], unit_columns(U, problem.system), nulling.precoders)
        powers = np.where(is_unserved, design.powers, nulling.powers)
        return changed(nulling, precoders=U, powers=powers)


@solved_by(_ZeroForcing(_shortcut, array_filter=_array_filter), requires=(_enough_antennas,))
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
    basis, free = pivoted_basis(channels, ROUNDING), link.direct.H.stored()
    for _ in range(2):  # the second pass removes what rounding left of the first
        free.assign(free - basis @ (basis.H @ free))
    U, gains = strongest_modes(free.H, link.d)
    for _ in range(2):  # rounding turns a weak mode out of the null space
        U.assign(gram_schmidt(U - basis @ (basis.H @ U)))
    floor = ROUNDING**2 * link.direct_energy()
    return U * vector(link.d, lambda l: where(gains[l] - floor <= 0, 0, 1))
