"""Regularised channel inversion: the usual RZF for users with several antennas."""

import numpy as np

from fairstream.methods.solver import Precoding, solved_by
from fairstream.model.design import Design, changed
from fairstream.model.problem import Problem


@solved_by(Precoding(), cost=100)
def rci(problem: Problem, start: Design) -> Design:
    """U = the unit columns of Xᴴ (X Xᴴ + (streams/P) I)⁻¹. X stacks each user's d best modes."""
    system, U = problem.system, np.zeros_like(start.precoders)
    for c, users in enumerate(map(range, system.first_users, system.first_users[1:])):
        X = np.concatenate([_modes(problem, k, c) for k in users], axis=1)
        left, values, right = np.linalg.svd(X, full_matrices=False)
        with np.errstate(over="ignore"):  # such a trial fails as its receivers are made
            gains = values / (values**2 + X.shape[1] / problem.budgets[c])
        columns = right.conj().mT * gains[:, None] @ left.conj().mT
        lengths = np.linalg.norm(columns, axis=1, keepdims=True)
        columns /= np.where(lengths > 0, lengths, 1)
        for k in users:
            M, _, d = system.users[k]
            U[:, k, :M, :d], columns = columns[:, :, :d], columns[:, :, d:]
    # A user out of reach keeps the start's directions.
    return changed(start, precoders=np.where(U.any(2, keepdims=True), U, start.precoders))


def _modes(problem: Problem, k: int, c: int) -> np.ndarray:
    M, N, d = problem.system.users[k]
    H = problem.H[:, k, c, :N, :M]
    if d == N:
        return H
    _, values, right = np.linalg.svd(H, full_matrices=False)
    peaks = np.take_along_axis(right, abs(right).argmax(-1)[..., None], -1)
    return (values[..., None] * right * np.sign(peaks).conj())[:, :d]
