"""Closed-form alignment of three users (Cadambe and Jafar, 2008): the best of its solutions."""

from itertools import combinations

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.methods.algorithms.dia import dia
from fairstream.model.design import Design, changed
from fairstream.model.problem import Problem
from fairstream.model.system import System, User
from fairstream.plugins.record import Method
from fairstream.solvers.numpy_loop import Stepping
from fairstream.solvers.rank import ranks
from fairstream.solvers.solver import solved_by
from fairstream.solvers.stops import watched

_MOST_STREAMS = 8  # C(16, 8) = 12,870 solutions


def _three_square_users(method: Method, system: System, trials: int) -> None:
    system.require_own_transmitters(method.name)
    d = system.d
    if system.users != (User(2 * d, 2 * d, d),) * 3 or d > _MOST_STREAMS:
        raise FairstreamError(
            f"closed_form needs (2d x 2d, d)^3 with d up to {_MOST_STREAMS}, such as (4x4,2)^3, "
            f"not {system}"
        )


@solved_by(Stepping(dia, iterates=False), requires=(_three_square_users,), cost=200)
def closed_form(problem: Problem, design: Design) -> Design:
    """U_1 = d eigenvectors of H31⁻¹ H32 H12⁻¹ H13 H23⁻¹ H21; the other users align with it."""
    H = problem.H
    (_, H12, H13), (H21, _, H23), (H31, H32, _) = np.moveaxis(H, 0, 2)
    # With a singular cross channel there is no solution, and the trial fails.
    solvable = (ranks(np.stack([H12, H23, H31, H32])) == design.system.M).all(0)

    def solve(A: np.ndarray, X: np.ndarray) -> np.ndarray:
        return np.linalg.solve(np.where(solvable[:, None, None], A, np.eye(design.system.M)), X)

    first = np.linalg.eig(solve(H31, H32 @ solve(H12, H13 @ solve(H23, H21)))).eigenvectors
    directions = np.stack([first, solve(H32, H31 @ first), solve(H23, H21 @ first)], axis=1)

    best, best_rate = np.full_like(design.precoders, np.nan), np.full(len(H), -np.inf)
    for columns in combinations(range(design.system.M), design.system.d):
        U = np.linalg.qr(directions[..., columns]).Q
        rate = watched("rate", problem, changed(design, precoders=U))
        better = solvable & (rate > best_rate)
        best[better], best_rate[better] = U[better], rate[better]
    return changed(design, precoders=best)
