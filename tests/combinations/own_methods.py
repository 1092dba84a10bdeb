"""Channel models, an estimator and algorithms, as a user writes them."""

import numpy as np

import fairstream as fs
from fairstream import linalg as la


@fs.channel
def keyhole(draw):
    """Every link has the rank one."""
    K, C, N, M = draw.system.channel_shape
    return draw.normal(K, C, N, 1) @ draw.normal(K, C, 1, M)


@fs.channel
def estimated(draw):
    K, C, N, M = draw.system.channel_shape
    variance = 0.3 * draw.uniform(K, C)
    estimate = (1 - variance[..., None, None]) ** 0.5 * draw.normal(K, C, N, M)
    error = variance[..., None, None] ** 0.5 * draw.normal(K, C, N, M)
    return {"H": estimate + error, "estimate": estimate, "error_variance": variance}


@fs.estimator
def blurred(draw, H):
    """It states no variance."""
    return H * (1 + 0.3 * draw.normal(*H.shape[1:]))


MODELS = {"keyhole": keyhole, "estimated": estimated}
ESTIMATORS = {"blurred": blurred}


@fs.formula
def max_sinr_formula(user):
    def sent_back(j):
        return la.gram(user.to(j).H @ la.orthonormal(j.G)) * (j.budget / j.d)

    covariance = la.eye(user.F.shape[0]) + user.everyone(sent_back)
    U = la.orthonormal(la.solve(covariance, user.to(user).H @ la.orthonormal(user.G)))
    return U * la.sqrt(user.budget / user.d)


@fs.formula
def min_sum_mse_formula(user):
    Q = user.everyone(lambda j: la.gram(user.to(j).H @ j.G))
    return la.within_budget(Q, user.to(user).H @ user.G, user.budget)


@fs.formula
def wmmse_formula(user):
    Q = user.everyone(lambda j: j.weight * user.to(j).H @ j.G @ j.W @ j.G.H @ user.to(j))
    return la.within_budget(Q, user.weight * user.to(user).H @ user.G @ user.W, user.budget)


@fs.algorithm
def min_sum_mse_blocks(problem):
    F = problem.start
    while True:
        G, W = problem.mmse(F)
        yield (F := problem.transmit(G, np.broadcast_to(np.eye(W.shape[-1]), W.shape), F))


@fs.algorithm
def wmmse_blocks(problem):
    F = problem.start
    while True:
        G, W = problem.mmse(F)
        yield (F := problem.transmit(G, problem.weights[:, None, None] * W, F))


FORMULAS = {
    "max_sinr": max_sinr_formula,
    "min_sum_mse": min_sum_mse_formula,
    "wmmse": wmmse_formula,
}
BLOCKS = {"min_sum_mse": min_sum_mse_blocks, "wmmse": wmmse_blocks}
