"""The algorithms that minimise weighted mean square errors."""

import numpy as np

from reference.algebra import (
    adjoint,
    eigenvectors_largest_first,
    gram,
    plus_identity,
    ratio,
    with_fixed_phase,
)
from reference.filters import mmse, whitened
from reference.knowledge import error_cost
from reference.network import cells


def step(scene, F, state, *, inverts, reweigh=None, subspace=False, leap=None):
    """With `subspace`, it solves among the streams and not among the antennas.

    `leap` may put other precoders in place of the usual step's.
    """
    heard = scene.forward.hear(F)
    G, root, w = mmse(heard), np.eye(F.shape[-1]), scene.weights if inverts else np.ones(1)
    if inverts or reweigh:
        # W = (I - Gᴴ H F)⁻¹ = I + Fᴴ Hᴴ B⁻¹ H F, and the second form does not cancel.
        W = plus_identity(adjoint(heard.own) @ whitened(heard))
        root = np.linalg.cholesky(W) if inverts else root
    if reweigh:
        *past, best, cautious = np.moveaxis(state, 1, 0)
        w, scores, aim = reweigh(scene, W, *past, cautious > 0)
        falls = (cautious > 0) | (aim < best - np.log(1.01))
        state = np.stack([w / w.mean(1, keepdims=True), scores, np.maximum(best, aim), falls], 1)
    root = root * np.sqrt(w)[..., None, None]
    if scene.sites is None and scene.covariance is None:
        new = _precoders(scene, G @ root, adjoint(root), subspace)
    else:
        new = _site_after_site(scene, G @ root, adjoint(root), F)
    if leap:
        new = leap(G @ root, adjoint(root), new)
    F = np.where(cautious[..., None, None], (F + new) / 2, new) if reweigh else new
    return onto_modes(scene, F) if inverts else F, state


def first_state(F):
    """[trial, what, user]: weights, scores, the best aim, and whether the trial is cautious."""
    return np.ones((len(F), 4, F.shape[1])) * np.c_[[1, 0, -np.inf, 0]]


def onto_modes(scene, F):
    return F @ scene.forward.map(_eigen_directions, F)[:, :, : F.shape[-1]]


def by_errors(scene, W, w, before, cautious):
    padding = W.shape[-1] - scene.streams
    mse = (np.linalg.trace(np.linalg.inv(W)).real - padding) / scene.streams
    scores = 1 - mse
    factor = np.where(cautious, (mse / scores) ** 0.1 * (before / scores) ** 1.3, mse**0.3)
    return w * factor, scores, np.log(scores.min(1, keepdims=True))


def by_rates(scene, W, w, before, cautious):
    rates = np.linalg.slogdet(W).logabsdet / np.log(2)
    slopes, aim = scene.weights / rates, np.average(np.log(rates), 1, scene.weights, keepdims=True)
    return np.where(cautious, slopes, w**0.7 * slopes**0.3), rates, aim


def _precoders(scene, Z, root, subspace):
    """(X Xᴴ + μ I)⁻¹ X_k root_k for each transmitter's users, with X = [H_jᴴ Z_j]."""
    X, (users, is_real) = scene.reverse.arrivals(Z), cells(scene.transmitter)
    trials, K, C, M, d = X.shape
    whole = X.transpose(0, 2, 3, 1, 4).reshape(trials, C, M, K * d)
    if subspace:
        basis, whole = np.linalg.qr(whole)
        X = whole.reshape(trials, C, -1, K, d).transpose(0, 3, 1, 2, 4)
    own = (X[:, np.arange(K), scene.transmitter] @ root)[:, users] * is_real[..., None, None]
    F = least_mu(gram(whole), own.swapaxes(2, 3).reshape(*whole.shape[:3], -1), scene.budgets)
    F = basis @ F if subspace else F
    return F.reshape(trials, C, M, -1, d).swapaxes(2, 3)[:, is_real]


def _site_after_site(scene, Z, root, F):
    """F_g ← (Q_gg + μ_g I)⁻¹ (R_g − Σ_h≠g Q_gh F_h). Power over the channel's errors adds to Q."""
    X, F = scene.reverse.arrivals(Z), F.copy()
    trials, K, C, M, d = X.shape
    root = np.broadcast_to(root, (trials, K, d, d))
    shares = np.ones((C, 1)) if scene.sites is None else scene.sites
    size = M // shares.shape[1]
    for c in range(C):
        users = np.flatnonzero(scene.transmitter == c)
        Q = gram(X[:, :, c]).sum(axis=1)
        if scene.covariance is not None:
            Q = Q + error_cost(scene.covariance, Z)[:, c]
        R = np.concatenate([X[:, k, c] @ root[:, k] for k in users], axis=-1)
        sent = np.concatenate([F[:, k] for k in users], axis=-1)
        for g in np.flatnonzero(shares[c]):
            rows, budget = slice(g * size, (g + 1) * size), scene.budgets[[c]] * shares[c, g]
            sent[:, rows] = 0
            wanted = R[:, rows] - Q[:, rows] @ sent
            sent[:, rows] = least_mu(Q[:, None, rows, rows], wanted[:, None], budget)[:, 0]
        F[:, users] = sent.reshape(trials, M, len(users), d).swapaxes(1, 2)
    return F


def _eigen_directions(heard):
    """Q, with zero rows below it so that it has the shape of a filter."""
    Q = with_fixed_phase(eigenvectors_largest_first(adjoint(heard.own) @ whitened(heard)))
    return np.eye(*heard.own.shape[-2:]) @ Q


def least_mu(T, right, budgets):
    """(T + μ I)⁻¹ right, with the least μ ≥ 0 that keeps its power within the budget."""
    values, vectors = np.linalg.eigh(T)
    kept = values > 1e-13 * values[..., -1:]
    C = (adjoint(vectors) @ right) * kept[..., None]
    values, weights = np.where(kept, values, 1), np.vecdot(C, C).real
    # Newton's method on power^(-1/2), which is concave in μ, climbs to the root from below.
    mu = np.maximum(np.sqrt(weights / budgets[:, None]) - values, 0).max(axis=-1)
    for _ in range(100):
        inverse = 1 / (values + mu[..., None])
        terms = weights * inverse**2
        power = terms.sum(axis=-1)
        excess = np.maximum(np.sqrt(power / budgets) - 1, 0)
        if not (excess > 1e-14).any():
            break
        mu += excess * ratio(power, np.vecdot(terms, inverse))
    return vectors @ (C * inverse[..., None])


WEIGHTINGS = {
    "min_sum_mse": {"inverts": False},
    "min_max_mse": {"inverts": False, "reweigh": by_errors},
    "wmmse": {"inverts": True},
    "proportional": {"inverts": True, "reweigh": by_rates},
}
