"""The least power for an SINR target, with the cone program handed to SLSQP: no duality is used."""

import numpy as np
from scipy.optimize import minimize


def least_power(H, transmitter, site_budgets, target_db):
    """F [user, antenna] for one trial, or NaN if no precoders keep the budgets.

    H is [user, transmitter, antenna], and `site_budgets` is [transmitter, site].
    """
    (K, C, M), root = H.shape, 10 ** (target_db / 20)
    serves, is_real = np.arange(C)[:, None] == transmitter, site_budgets > 0
    scale = 1 / np.linalg.norm(H[np.arange(K), transmitter], axis=1).min()

    def precoders(x):
        return x.view(complex).reshape(K, M) * scale

    def slack(x):
        heard = np.einsum("kjm,jm->kj", H[:, transmitter], F := precoders(x))
        signal = heard.diagonal()
        rest = 1 + (abs(heard - np.diag(signal)) ** 2).sum(1)
        spent = (serves @ abs(F) ** 2).reshape(*site_budgets.shape, -1).sum(2)
        cones = signal.real / root - np.sqrt(rest)
        return np.append(cones, 1 - spent[is_real] / site_budgets[is_real])

    found = minimize(
        lambda x: (x @ x, 2 * x),
        np.zeros(2 * K * M),
        jac=True,
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-12, "maxiter": 100},
    )
    return precoders(found.x) * (1 if slack(found.x).min() > -1e-7 else np.nan)
