"""The least power that gives each single-antenna user of one transmitter its SINR."""

import cvxpy as cp
import numpy as np

import fairstream as fs


@fs.algorithm
def least_power(problem, *, sinr_db: float = 5.0):
    """A second-order cone program for each trial. Where it has no solution, the trial fails."""
    K, M = problem.system.K, problem.system.M
    H, F = cp.Parameter((K, M), complex=True), cp.Variable((M, K), complex=True)
    constraints = [cp.norm(F, "fro") <= np.sqrt(problem.budgets[0])]
    for k in range(K):
        heard = H[k] @ F
        disturbance = cp.hstack([*(heard[j] for j in range(K) if j != k), 1])
        constraints.append(cp.real(heard[k]) >= 10 ** (sinr_db / 20) * cp.norm(disturbance))
    program = cp.Problem(cp.Minimize(cp.norm(F, "fro")), constraints)

    precoders, failed = np.zeros_like(problem.start), np.zeros(len(problem.H), bool)
    for trial, channel in enumerate(problem.H):
        H.value = channel[:, 0, 0]
        program.solve(cp.CLARABEL, warm_start=False)  # a warm start would tie trials together
        if program.status == cp.OPTIMAL:
            precoders[trial, :, :, 0] = F.value.T
        else:
            failed[trial] = True
    return problem.design(precoders, failed=failed)
