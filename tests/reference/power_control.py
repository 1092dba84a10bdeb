"""WMMSE for single-antenna links on their real power gains, as power-control codes have it."""

import numpy as np


def wmmse_powers(gains, budget, iterations):
    """From full power. `gains` is [trial, rx, tx]."""
    direct = np.sqrt(np.diagonal(gains, axis1=1, axis2=2))
    cross, v = gains * (1 - np.eye(gains.shape[1])), np.full(direct.shape, np.sqrt(budget))
    for _ in range(iterations):
        signal, rest = direct * v, 1 + (cross @ (v * v)[..., None])[..., 0]
        u, uw = signal / (rest + signal * signal), signal / rest
        v = np.minimum(direct * uw / ((u * uw)[:, None] @ gains)[:, 0], np.sqrt(budget))
    return v * v
