"""A network under fixed precoders, as a smaller one in which each user sends from d antennas.

BLAS multiplies a large array's channels and precoders much faster than a kernel does, and only
once. All that follows needs just these products.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from fairstream.lanes.array import Array
from fairstream.lanes.index import each
from fairstream.lanes.kernel import kernel
from fairstream.lanes.matrix import Stored
from fairstream.lanes.orthogonal import range_basis
from fairstream.model import indices
from fairstream.model.inversion import energies, unit
from fairstream.model.problem import Problem
from fairstream.model.system import System, User

_LEAST_PRODUCTS = 1500  # in one call of BLAS, so that the call itself counts for little


def is_worth_condensing(system: System) -> bool:
    """An uplink always is, since it is judged behind its filters."""
    products = system.K * system.N * system.M * min(system.served) * system.d
    is_smaller = system.K * system.d <= system.C * system.M
    return system.is_uplink or (products >= _LEAST_PRODUCTS and is_smaller)


def arrivals(system: System, H: np.ndarray, U: np.ndarray) -> np.ndarray:
    """H_kj U_j in a downlink, as [trial, k, j, N, stream]."""
    trials, K, _, N, M = H.shape
    found = np.empty((trials, K, K, N, system.d), complex)
    for c, cell in enumerate(system.cells):
        sent = U[:, cell.start : cell.stop].swapaxes(1, 2).reshape(trials, M, len(cell) * system.d)
        heard = (H[:, :, c].reshape(trials, K * N, M) @ sent).reshape(
            trials, K, N, len(cell), system.d
        )
        found[:, :, cell.start : cell.stop] = heard.swapaxes(2, 3)
    return found


def filtered_arrivals(system: System, H: np.ndarray, U: np.ndarray, Q: np.ndarray) -> np.ndarray:
    """Q_kᴴ H_kj U_j in an uplink, as [trial, k, j, stream, stream]."""
    (trials, _, K, M, N), d = H.shape, system.d
    found = np.empty((trials, K, K, d, d), complex)
    for array, cell in enumerate(system.downlink.cells):
        filters = Q[:, cell.start : cell.stop].conj().mT.reshape(trials, len(cell) * d, M)
        heard = H[:, array].mT.reshape(trials, K * N, M) @ filters.mT
        heard = heard.reshape(trials, K, N, len(cell), d).transpose(0, 3, 1, 4, 2)
        found[:, cell.start : cell.stop] = heard * U[:, None] if N == 1 else heard @ U[:, None]
    return found


@kernel("V")
def _to_bases(system: System, V: Array) -> None:
    for k in each(system.K, unroll=False):
        filters = Stored(V[k], indices.receiving_antennas(system, k), indices.streams(system, k))
        filters.assign(range_basis(filters))


def bases(system: System, V: np.ndarray) -> np.ndarray:
    """Orthonormal columns with the range of each user's filters."""
    if system.d == 1:
        return unit(V, 2)
    _to_bases(system, V=(Q := V.copy()))
    return Q


@lru_cache(maxsize=16)
def smaller(system: System) -> System:
    return System(tuple(User(d, d if system.is_uplink else N, d) for _, N, d in system.users))


def condensed(
    problem: Problem, U: np.ndarray, V: np.ndarray
) -> tuple[Problem, np.ndarray, np.ndarray]:
    """The smaller problem, with its precoders and receivers. The powers stay as they are.

    In an uplink, each user's receiver keeps only the range of its filters.
    """
    system, setting = problem.system, problem.setting
    with np.errstate(all="ignore"):  # in failed trials
        if system.is_uplink:
            Q = bases(system, V)
            H, V = filtered_arrivals(system, problem.H, U, Q), Q.conj().mT @ V
        else:
            H = arrivals(system, problem.H, U)
        direct = energies(system.own(problem.H).reshape(len(H), system.K, system.N * system.M), 2)
    offsets = tuple(np.take(setting.budget_db, system.transmitter)) if setting.budget_db else ()
    small = Problem(H, replace(setting, system=smaller(system), budget_db=offsets, site_size=0))
    small.direct_energies = direct
    identities = np.eye(system.d, dtype=complex) * system.stream_mask[:, None]
    return small, np.tile(identities, (len(H), 1, 1, 1)), V
