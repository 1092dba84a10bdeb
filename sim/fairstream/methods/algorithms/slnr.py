"""The highest ratio of signal to leakage and noise (Sadek, Tarighat and Sayed, 2007)."""

from functools import partial

import numpy as np

from fairstream.lanes.array import total, vector
from fairstream.lanes.eigen import eigh
from fairstream.lanes.hermitian import Updated
from fairstream.lanes.matrix import Matrix
from fairstream.lanes.numbers import real
from fairstream.lanes.orthogonal import fixed_phase
from fairstream.model import indices
from fairstream.model.inversion import Inversion, inverted, unit
from fairstream.model.network import Link
from fairstream.model.problem import Problem
from fairstream.model.system import System
from fairstream.solvers.directions import Directions
from fairstream.solvers.solver import solved_by

# Nanoseconds of a transmitter's calls of BLAS, of a user's eigenvectors, and of a product.
_CALLS, _EIGH, _IN_BLAS, _ON_LANES = 4000, 1500, 0.4, 0.5
_DISTINCT = 1e-6  # of two eigenvalues, relative to the largest


def by_inversion(
    problem: Problem, everywhere: bool, noise: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """One inverse gives all of a transmitter's directions, where that is faster than the lanes.

    With X = [H_1ᴴ … H_Kᴴ], user k's lie among its columns Y_k of (noise N/P_k I + X Xᴴ)⁻¹ X. They
    are Y_k times the leading eigenvectors of H_k Y_k.
    """
    system = problem.system
    if not _is_faster(system, everywhere, noise):
        return None
    trials, N, d = len(problem.H), system.N, system.d
    U, is_accurate = np.empty_like(problem.U0), np.ones(trials, bool)
    for c, cell in enumerate(system.cells):
        own = slice(cell.start, cell.stop)
        rows = problem.H[:, slice(None) if everywhere else own, c].reshape(trials, -1, system.M)
        columns = slice(cell.start * N, cell.stop * N) if everywhere else slice(None)
        found = inverted(rows.conj().mT, columns, noise * N * len(cell) / problem.budgets[c])
        is_accurate &= found.is_accurate
        Y = found.filters.reshape(trials, system.M, len(cell), N).swapaxes(1, 2)
        if N > 1:
            modes, are_distinct = _modes(found, problem.H[:, own, c], Y)
            Y, is_accurate = Y @ modes[..., :d], is_accurate & are_distinct
        U[:, own] = Y
    peaks = np.take_along_axis(U, (U.real**2 + U.imag**2).argmax(2)[:, :, None], 2)
    with np.errstate(all="ignore"):
        return unit(U * peaks.conj(), 2), is_accurate


def _modes(found: Inversion, H: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvectors of H_k Y_k, strongest first, and the trials where they are accurate."""
    trials, users, N, _ = H.shape
    if found.block is None:
        matrices = -(H @ Y)
    else:  # H_k Y_k is I − ridge · block, in which a high SNR would hide the second term
        matrices = np.einsum("tkikj->tkij", found.block.reshape(trials, users, N, users, N))
    values, vectors = np.linalg.eigh(np.where(found.is_accurate[:, None, None, None], matrices, 0))
    gaps = np.diff(values).min(-1)
    return vectors, (gaps > _DISTINCT * abs(values).max(-1)).all(1)


def _is_faster(system: System, everywhere: bool, noise: float) -> bool:
    """The lanes factorise once for each user, and BLAS once for each transmitter."""
    M, users = system.M, min(system.served)
    rows = (system.K if everywhere else max(system.served)) * system.N
    if not system.has_equal_users or (rows > M and not noise) or system.is_uplink:
        return False
    on_lanes = _ON_LANES * users * rows * M * (M if noise else 2 * rows)
    in_blas = _CALLS + _IN_BLAS * 3 * rows * M * min(rows, M) + _EIGH * users * (system.N > 1)
    return in_blas < on_lanes


@solved_by(Directions(partial(by_inversion, everywhere=True, noise=1)))
def slnr(link: Link) -> Matrix:
    """U = the d leading generalised eigenvectors of (H_kᴴ H_k, (N/P_k) I + Σ_j≠k H_jᴴ H_j)."""
    return least_leaking(link, everywhere=True)


def least_leaking(link: Link, everywhere: bool) -> Matrix:
    network, own = link.network, link.direct.H
    share = total(link.d, lambda l: link.p[l]) / real(own.columns)
    weights, leakage = vector(network.system.N, lambda _: share), Updated(own.rows)
    for _, j in indices.neighbours(network.system, link.k, everywhere)[1]:
        leakage.add(network.channel(j, link.k).H, weights)
    return fixed_phase(leakage.solve(own) @ eigh(leakage.inverse_form(own)).largest(link.d))
