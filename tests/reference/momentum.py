"""Extrapolated iterations, with restarts."""

from functools import partial

import numpy as np

from reference.algebra import adjoint, column_powers, gram_schmidt, weighted
from reference.filters import FILTERS, mmse
from reference.metrics import leakage, user_rates
from reference.mse import onto_modes


def change(algorithm, before, F):
    if algorithm == "max_sinr":
        return F - before
    left, sizes, right = np.linalg.svd(adjoint(before) @ F)
    is_heard = sizes**2 > 1e-13 * sizes[..., :1] ** 2  # a dying mode gets no momentum
    return (F @ adjoint(right) - before @ left) * is_heard[..., None, :] @ right


def iterate(scene, step, F, algorithm, iterations):
    def aim(F):
        design = scene.design(F, FILTERS.get(algorithm, mmse))
        aims = {
            "dia": -leakage(scene.H, design),
            "wmmse": user_rates(scene.H, design) @ scene.weights,
            "max_sinr": np.zeros(len(F)),
        }
        return aims[algorithm]

    since = partial(change, algorithm)

    def put_back(F):
        if algorithm != "wmmse":
            return weighted(gram_schmidt(F), scene.split)
        same = scene.transmitter[:, None] == scene.transmitter
        load = column_powers(F).sum(axis=-1) @ same / scene.budgets[scene.transmitter]
        return onto_modes(scene, F / np.sqrt(np.maximum(load, 1))[..., None, None])

    before, n = F, np.zeros(len(F))
    for _ in range(iterations):
        ahead = put_back(F + (n / (n + 3))[:, None, None, None] * since(before, F))
        before, F = F, step(scene, ahead, None)[0]
        agreement = (since(before, F).conj() * since(ahead, F)).real.sum(axis=(1, 2, 3))
        n = np.where((agreement < 0) | (aim(F) < aim(before)), 0, n + 1)
    return F
