"""The long step of the MSE algorithms under sites."""

import numpy as np

from reference.algebra import adjoint, gram
from reference.knowledge import error_cost


def goals(scene, Z, root, F, prices):
    """(Q − Q_k + diag μ)⁻¹ (R_k − Q_k F_k) of one trial. `prices` move to fit them, in place."""
    X, found = scene.reverse.arrivals(Z)[0], np.zeros_like(F)
    root, size = (
        np.broadcast_to(root, (*F.shape[:2], *root.shape[2:]))[0],
        F.shape[2] // prices.shape[1],
    )
    for c, shares in enumerate(scene.sites):
        users, costs = np.flatnonzero(scene.transmitter == c), 0
        if scene.covariance is not None:
            costs = error_cost(scene.covariance, Z)[0, c].diagonal().real
        wanted = X[users, c] @ (root[users] - adjoint(X[users, c]) @ F[0, users])
        leaked = np.array([gram(np.delete(X[:, c], k, axis=0)).sum(axis=0) for k in users])
        unit, real = np.vdot(F[0, users], wanted).real / scene.budgets[c], shares > 0
        for _ in range(8):
            mu = (prices[c] * unit).repeat(size) + costs
            found[0, users] = np.linalg.solve(leaked + np.diag(mu), wanted)
            spent = (abs(found[0, users]) ** 2).sum((0, 2)).reshape(-1, size).sum(1)
            loads = spent[real] / (shares[real] * scene.budgets[c])
            prices[c, real] = np.maximum(prices[c, real] * np.sqrt(loads), 1e-8)
    return found
