"""WMMSE for one transmitter of several sites and users with one antenna."""

import numpy as np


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
