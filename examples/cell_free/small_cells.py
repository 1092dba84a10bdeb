"""Small cells: sites that coordinate their beams, but do not share their users' data."""

import numpy as np

import fairstream as fs


@fs.algorithm
def strongest_site(problem):
    """WMMSE in which only a user's strongest site serves it. For one transmitter."""
    trials, users = problem.H.shape[:2]
    budget, sites = problem.site_budgets[0, 0], problem.site_budgets.shape[1]
    h = problem.H.reshape(trials, users, sites, -1).transpose(0, 2, 3, 1).conj()
    strongest = problem.side["gains"][:, :, 0].argmax(-1)
    serves = (strongest[:, None] == np.arange(sites)[:, None])[:, :, None]

    def precoders(by_site):  # from [trial, site, antenna, user]
        return by_site.reshape(trials, -1, users).mT[..., None]

    shares = np.maximum(serves.sum(-1, keepdims=True), 1)
    F = serves * h / np.linalg.norm(h, axis=2, keepdims=True) * np.sqrt(budget / shares)
    while True:
        G, W = problem.mmse(precoders(F))
        g, w = G.reshape(trials, 1, 1, users), W.real.reshape(trials, 1, 1, users)
        values, vectors = np.linalg.eigh(h * w * abs(g) ** 2 @ h.conj().mT)
        wanted = vectors.conj().mT @ (serves * h * w * g)
        mu = multiplier(values, (abs(wanted) ** 2).sum(-1), budget)
        F = vectors @ (wanted / (values + mu)[..., None])
        yield precoders(F)


def multiplier(values, energies, budget):
    """By bisection, each site's least mu that keeps its budget."""
    low, high = 0, np.sqrt(energies.sum(-1, keepdims=True) / budget) + 1e-100
    for _ in range(30):
        mu = (low + high) / 2
        overspends = (energies / (values + mu) ** 2).sum(-1, keepdims=True) > budget
        low, high = np.where(overspends, mu, low), np.where(overspends, high, mu)
    return high
