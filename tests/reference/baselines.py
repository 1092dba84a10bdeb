"""The designs that need no search, and the bounds, a user at a time."""

import numpy as np
from scipy.linalg import eigh, null_space

from reference.algebra import adjoint, gram, normalised, weighted, with_fixed_phase


def eigen(scene, k, t):
    return adjoint(np.linalg.svd(scene.channel(k, k)[t]).Vh)


def zf(scene, k, t, scope="own"):
    own = scene.channel(k, k)[t]
    free = null_space(normalised(_to_others(scene, k, t, scope == "all").T).T, rcond=1e-5)
    _, gains, modes = np.linalg.svd(own @ free, full_matrices=False)
    return free @ adjoint(modes) * (gains > 1e-5 * np.linalg.norm(own))


def slnr(scene, k, t, everywhere=True):
    (M, N, _), own = scene.users[k], adjoint(scene.channel(k, k)[t])
    leakage = gram(adjoint(_to_others(scene, k, t, everywhere)))
    return eigh(gram(own), N / scene.split[k].sum() * np.eye(M) + leakage)[1][:, ::-1]


def rzf(scene, k, t):
    return slnr(scene, k, t, everywhere=False)


def _to_others(scene, k, t, everywhere):
    heard = (scene.transmitter == scene.transmitter[k]) | everywhere
    channels = [scene.channel(j, k)[t] for j in np.flatnonzero(heard) if j != k]
    return np.vstack([np.zeros((1, scene.users[k][0])), *channels])


DIRECTIONS = {each.__name__: each for each in (eigen, zf, slnr, rzf)}


def one_shot(scene, U0, name, **values):
    if name == "rci":
        return rci(scene)
    if name == "random":
        return weighted(U0, scene.split)
    U = U0.copy()
    for t, k in np.ndindex(U.shape[:2]):
        M, _, d = scene.users[k]
        U[t, k, :M, :d] = DIRECTIONS[name](scene, k, t, **values)[:, :d]
    return weighted(with_fixed_phase(normalised(U)), scene.split * scene.carried)


def rci(scene):
    F = np.zeros((*scene.H.shape[:2], scene.H.shape[-1], scene.streams.max()), complex)
    for c, budget in enumerate(scene.budgets):
        users = np.flatnonzero(scene.transmitter == c)
        X = np.concatenate([_best_modes(scene, k) for k in users], axis=1)
        columns = adjoint(np.linalg.solve(gram(X) + X.shape[1] / budget * np.eye(X.shape[1]), X))
        parts = np.split(columns, scene.streams[users].cumsum()[:-1], axis=2)
        for k, part in zip(users, parts, strict=True):
            F[:, k, : part.shape[1], : part.shape[2]] = part
    return weighted(normalised(F), scene.split)


def _best_modes(scene, k):
    (_, N, d), H = scene.users[k], scene.channel(k, k)
    if d == N:
        return H
    return adjoint(np.linalg.svd(H).U[..., :d]) @ H * scene.carried[:, k, :d, None]


def start(scene, U0, name):
    """A stream that zero-forcing cannot serve begins as under `slnr`, nudged towards U0."""
    F = one_shot(scene, U0, name)
    if name != "zf":
        return F
    nudged = normalised(normalised(one_shot(scene, U0, "slnr")) + 0.01 * U0)
    return np.where(F.any(axis=2, keepdims=True), F, weighted(nudged, scene.split * scene.carried))


def water_filled(gains, budget):
    """For falling gains [trial, mode]: drop the weakest until all that remain get power."""
    powers = np.zeros_like(gains)
    for n in range(1, gains.shape[1] + 1):
        floors = 1 / np.maximum(gains[:, :n], 1e-100)
        filled = (budget + floors.sum(axis=1, keepdims=True)) / n - floors
        powers[:, :n] = np.where(filled[:, -1:] > 0, filled, powers[:, :n])
    return powers


def waterfilling(scene, F, w):
    F = F.copy()
    for k, (M, N, d) in enumerate(scene.users):
        B, H = scene.forward.hear(F).B[:, k, :N, :N], scene.channel(k, k)
        gains, modes = np.linalg.eigh(adjoint(H) @ np.linalg.solve(B, H))
        powers = water_filled(gains[:, ::-1][:, :d], scene.split[k].sum())
        F[:, k, :M, :d] = weighted(with_fixed_phase(modes[..., ::-1][..., :d]), powers)
    return F, w


def interference_free(scene):
    rate = 0
    for k, (*_, d) in enumerate(scene.users):
        gains = np.linalg.svd(scene.channel(k, k), compute_uv=False)[:, :d] ** 2
        rate += np.log2(1 + gains * water_filled(gains, scene.budgets[scene.transmitter[k]])).sum(1)
    return rate


METRICS = {
    "interference_free": interference_free,
    "tdma": lambda scene: interference_free(scene) / len(scene.users),
}
