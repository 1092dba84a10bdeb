"""The highest ratio of signal to leakage and noise (Sadek, Tarighat and Sayed, 2007)."""

import numpy as np

from fairstream.lanes.array import total, vector
from fairstream.lanes.eigen import eigh
from fairstream.lanes.hermitian import Updated
from fairstream.lanes.matrix import Matrix
from fairstream.lanes.numbers import real
from fairstream.lanes.orthogonal import fixed_phase
from fairstream.model import indices
from fairstream.model.network import Link
from fairstream.model.problem import Problem
from fairstream.solvers.lane_loop import MANY_USERS, Directions
from fairstream.solvers.solver import solved_by

_FLOOR, _WORST = 1e-15, 1e4  # beyond that, an inverse loses more than five digits


def inverted(
    problem: Problem, everywhere: bool, noise: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """For many single-antenna users, one inverse gives all of a transmitter's directions.

    They are the columns of Xᴴ (X Xᴴ + noise/P_k I)⁻¹, where X stacks the users' channels.
    """
    system = problem.system
    if system.N > 1 or min(system.served) < MANY_USERS:
        return None
    U, is_accurate = np.zeros_like(problem.U0), np.ones(len(problem.H), bool)
    for c, own in enumerate(map(slice, system.first_users, system.first_users[1:])):
        X = problem.H[:, slice(None) if everywhere else own, c, 0]
        Xh, identity = X.conj().mT, np.eye(X.shape[1])
        with np.errstate(all="ignore"):
            gram = X @ Xh + noise * system.served[c] / problem.budgets[c] * identity
            lengths = np.sqrt(np.einsum("tkk->tk", gram).real)
            # With a unit diagonal, a little more on it makes even a singular matrix invertible.
            scaled = (
                np.nan_to_num(gram / lengths[:, None] / lengths[:, :, None]) + _FLOOR * identity
            )
            inverse = np.linalg.inv(scaled)
            is_accurate &= (np.einsum("tkk->tk", inverse).real < _WORST).all(1)
            columns = (inverse / lengths[:, :, None])[:, :, own if everywhere else slice(None)]
            directions = (Xh @ columns).mT
            peaks = np.take_along_axis(directions, abs(directions).argmax(-1)[..., None], -1)
            scale = peaks.conj() / abs(peaks) / np.linalg.norm(directions, axis=-1, keepdims=True)
            U[:, own, :, 0] = directions * scale
    return U, is_accurate & np.isfinite(U).all((1, 2, 3))


@solved_by(Directions(lambda problem: inverted(problem, everywhere=True, noise=1)))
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
