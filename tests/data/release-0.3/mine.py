import numpy as np

import fairstream as fs
from fairstream import linalg as la


@fs.formula
def damped(user, *, step: float = 0.5):
    """WMMSE that goes only a part of each step."""
    Q = user.everyone(lambda j: j.weight * user.to(j).H @ j.G @ j.W @ j.G.H @ user.to(j))
    wanted = user.weight * user.to(user).H @ user.G @ user.W
    return (1 - step) * user.F + step * la.within_budget(Q, wanted, user.budget)


@fs.formula
def reverse_sinr(user, *, floor: float = 0.1):
    """Max-SINR in the reverse network, with more power for the stronger streams."""
    leaked = user.others(lambda j: la.gram(user.to(j).H @ j.V))
    back = user.to(user).H @ user.V
    U = la.orthonormal(la.solve(la.eye(back.shape[0]) + user.budget * leaked, back))
    gains = la.maximum(la.real(U.H @ back @ back.H @ U), floor) * la.eye(user.d)
    return U @ la.sqrt(user.budget * gains / la.trace(gains))


@fs.algorithm
def from_blocks(problem):
    F = problem.start
    while True:
        G, W = problem.mmse(F)
        F = problem.transmit(G, W, F)
        yield problem.design(F, objective=problem.rates(F).sum(1))


def reflected(H, side, arrays):
    return H + (side["out"] * arrays["theta"][:, None, None, None]) @ side["into"]


@fs.channel(effective=reflected)
def surface(draw, *, elements: int = 3):
    K, C, N, M = draw.system.channel_shape
    H = draw.normal(K, C, N, M)
    return {"H": H, "into": draw.normal(1, C, elements, M), "out": draw.normal(K, 1, N, elements)}


@fs.algorithm
def phases(problem):
    elements = problem.side["out"].shape[-1]
    return problem.design(problem.start, theta=np.exp(2j * np.pi * problem.uniform(elements)))


@fs.channel
def estimated(draw, *, error: float = 0.1):
    """An estimate, and an error that is independent of it."""
    shape = draw.system.channel_shape
    estimate = np.sqrt(1 - error) * draw.normal(*shape)
    H = estimate + np.sqrt(error) * draw.normal(*shape)
    return {"H": H, "estimate": estimate, "error_variance": np.full(H.shape[:3], error)}


@fs.metric
def priced(problem, design):
    """Each user's rate times its price."""
    return problem.side["price"] * fs.user_rates(problem.H, design)
