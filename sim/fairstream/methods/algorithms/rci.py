"""Regularised channel inversion: the usual RZF for users with several antennas."""

import numpy as np

from fairstream.methods.algorithms.rzf import array_filter
from fairstream.model.design import Design, changed
from fairstream.model.problem import Problem
from fairstream.model.system import ROUNDING
from fairstream.solvers.directions import along_strongest_modes
from fairstream.solvers.rank import sending_only
from fairstream.solvers.solver import Precoding, solved_by


@solved_by(Precoding(array_filter=array_filter), cost=7)
def rci(problem: Problem, start: Design) -> Design:
    """U = the unit columns of Xᴴ (X Xᴴ + (streams/P) I)⁻¹. X stacks each user's d best modes."""
    if problem.system.is_uplink:
        return along_strongest_modes(problem, start)
    system, U = problem.system, np.zeros_like(start.precoders)
    for c, users in enumerate(system.cells):
        X = np.concatenate([_modes(problem, k, c) for k in users], axis=1)
        left, values, right = np.linalg.svd(X, full_matrices=False)
        with np.errstate(over="ignore"):  # such a trial fails as its receivers are made
            gains = values / (values**2 + X.shape[1] / problem.budgets[c])
        columns = right.conj().mT * gains[:, None] @ left.conj().mT
        columns *= (X != 0).any(2)[:, None]
        lengths = np.linalg.norm(columns, axis=1, keepdims=True)
        columns /= np.where(lengths > 0, lengths, 1)
        for k in users:
            M, _, d = system.users[k]
            U[:, k, :M, :d], columns = columns[:, :, :d], columns[:, :, d:]
    return sending_only((U != 0).any(2), changed(start, precoders=U), start.precoders)


def _modes(problem: Problem, k: int, c: int) -> np.ndarray:
    """The user's rows of X, with zeros for those that are only rounding."""
    M, N, d = problem.system.users[k]
    H = problem.H[:, k, c, :N, :M]
    if d < N:
        _, values, right = np.linalg.svd(H, full_matrices=False)
        peaks = np.take_along_axis(right, abs(right).argmax(-1)[..., None], -1)
        H = values[..., None] * right * np.sign(peaks).conj()
    lengths = np.hypot.reduce(abs(H), axis=2, keepdims=True)  # unlike squares, it cannot overflow
    is_rounding = lengths <= ROUNDING * np.hypot.reduce(lengths, axis=1, keepdims=True)
    return np.where(is_rounding, 0, H)[:, :d]
