"""Alignment by the Gauss-Newton method (González, Lameiro and Santamaría, 2014)."""

import numpy as np

from fairstream.methods.algorithms.dia import dia
from fairstream.model.design import Design, changed
from fairstream.model.problem import Problem
from fairstream.model.system import System
from fairstream.plugins.record import Method
from fairstream.solvers.alignment import check_size, linearised
from fairstream.solvers.numpy_loop import Stepping
from fairstream.solvers.rank import ranks
from fairstream.solvers.solver import solved_by

_DAMPING = 1e-13  # of the mean of diag(J Jᴴ), which is singular where alignment is infeasible
_LOW_RANK_DAMPING = 1e-8  # so that no step follows the rounding of a channel of low rank
_BATCH_ENTRIES = 2**21


def _small_enough(method: Method, system: System, trials: int) -> None:
    system.require_own_transmitters(method.name)
    check_size(system, method.name)


@solved_by(Stepping(dia), requires=(_small_enough,), aligns=True, cost=100, steps=50)
def gauss_newton(problem: Problem, design: Design) -> Design:
    """The least (ΔU, ΔV) with Vᴴ H U + ΔVᴴ H U + Vᴴ H ΔU = 0 on every cross link."""
    system, H, U, V = design.system, problem.H, design.precoders.copy(), design.receivers
    has_low_rank = ranks(H) < system.channel_mask.diagonal(axis1=2, axis2=3).sum(2)
    damping = np.where(
        (has_low_rank & ~system.direct_mask).any((1, 2)), _LOW_RANK_DAMPING, _DAMPING
    )
    batch = max(1, _BATCH_ENTRIES // (U[0].size + V[0].size) ** 2)
    for first in range(0, len(H), batch):
        part = slice(first, first + batch)
        J, residual = linearised(system, H[part], U[part], V[part])
        normal = J @ J.conj().mT
        level = np.linalg.trace(normal).real / max(normal.shape[1], 1)
        normal += (damping[part] * level + 1e-300)[:, None, None] * np.eye(normal.shape[1])
        change = J.conj().mT @ np.linalg.solve(normal, residual[..., None])
        U[part] -= change[:, : U[0].size].reshape(-1, *U.shape[1:])
    for k, (M, _, d) in enumerate(system.users):
        U[:, k, :M, :d] = np.linalg.qr(U[:, k, :M, :d]).Q
    return changed(design, precoders=U)
