"""One transmitter of several sites: a user's best rate alone, and WMMSE for single antennas."""

import numpy as np
from scipy.optimize import minimize


def best_rate_alone(H, streams, budget, sites):
    """By BFGS, with every site at its budget. H is one link of one trial."""

    def loss(x):
        rows = x.view(complex).reshape(sites, -1)
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        F = (rows / lengths).reshape(-1, streams)
        heard = H @ F * np.sqrt(budget / sites)
        W = np.eye(streams) + heard.conj().T @ heard
        slope = 2 * np.sqrt(budget / sites) * H.conj().T @ heard @ np.linalg.inv(W)
        slope, F = slope.reshape(sites, -1), F.reshape(sites, -1)
        slope = (slope - F * np.vecdot(F, slope).real[:, None]) / lengths
        return -np.linalg.slogdet(W).logabsdet, -slope.ravel().view(float)

    x = np.random.default_rng(0).normal(size=2 * H.shape[1] * streams)
    for _ in range(3):  # a site's rows may grow so long that they no longer turn
        found = minimize(loss, x, jac=True, options={"gtol": 1e-10})
        rows = found.x.reshape(sites, -1)
        x = (rows / np.linalg.norm(rows, axis=1, keepdims=True)).ravel()
    return -found.fun / np.log(2)


def wmmse_with_sites(H, F, budget, sites, iterations):
    """H is [trial, user, antenna], and F [trial, antenna, user]."""
    F, size, identity = F.copy(), H.shape[2] // sites, np.eye(H.shape[1])
    for _ in range(iterations):
        heard = H @ F
        own, total = heard.diagonal(axis1=1, axis2=2), 1 + (abs(heard) ** 2).sum(2)
        root = np.sqrt(total / (total - abs(own) ** 2))
        X = H.conj().mT * (own / total * root)[:, None]
        errors = root[:, None] * identity - X.conj().mT @ F
        blocks = X.reshape(len(H), sites, size, -1)
        covariances = blocks @ blocks.conj().mT
        values, vectors = np.linalg.eigh(covariances)
        for g in range(sites):
            before, E = F[:, g * size : (g + 1) * size], vectors[:, g]
            wanted = E.conj().mT @ (blocks[:, g] @ errors + covariances[:, g] @ before)
            mu = _multiplier(values[:, g], (abs(wanted) ** 2).sum(2), budget / sites)
            after = E @ (wanted / (values[:, g] + mu)[..., None])
            errors += blocks[:, g].conj().mT @ (before - after)
            before[:] = after
    return F


def _multiplier(values, energies, budget):
    mu = np.maximum(np.sqrt(energies / budget) - values, 0).max(1, keepdims=True)
    while True:
        powers = energies / (values + mu) ** 2
        power, slope = (x.sum(1, keepdims=True) for x in (powers, powers / (values + mu)))
        if not (over := power > budget * (1 + 1e-13)).any():
            return mu
        mu = mu + over * power / slope * (np.sqrt(power / budget) - 1)
