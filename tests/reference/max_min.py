"""Cyclic coordinate ascent, with the cone program handed to SLSQP: no duality is used."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from reference.algebra import column_powers, normalised, ratio, weighted
from reference.filters import mmse
from reference.metrics import alive, budgets, hear, sinr


def best_precoders(H, design, targets):
    """F with the largest least SINR over its target [trial, user, stream], for fixed receivers."""
    owner, P = design.transmitter, budgets(design)
    rows = np.einsum("tknl,tkjnm->tkljm", design.receivers.conj(), H[:, :, owner])
    F = weighted(design.precoders, design.powers)
    trials = zip(rows, F, targets, strict=True)
    return np.array([_cone_program(*trial, owner, P) for trial in trials])


def _cone_program(rows, start, targets, owner, P):
    """Re(signal) ≥ root √target ‖interference, noise‖, for the largest root."""
    scale, is_live = np.sqrt(P[owner, None, None]) * (targets > 0)[:, None], targets > 0

    def precoders(x):
        return x[1:].view(complex).reshape(start.shape) * scale

    def slack(x):
        heard = np.einsum("kljm,jms->kljs", rows, F := precoders(x))
        signal = np.einsum("klkl->kl", heard)
        rest = 1 + (abs(heard) ** 2).sum(axis=(2, 3)) - abs(signal) ** 2
        cones = (signal.real - x[0] * np.sqrt(targets * rest))[is_live]
        return np.append(cones, 1 - np.bincount(owner, column_powers(F).sum(axis=1)) / P)

    x = np.append(0, ratio(start, scale).ravel().view(float))
    constraints, options = {"type": "ineq", "fun": slack}, {"ftol": 1e-11, "maxiter": 500}
    found = minimize(lambda x: -x[0], x, method="SLSQP", constraints=constraints, options=options)
    return precoders(found.x)


def step(scene, F, w):
    targets = scene.weights[:, None] * scene.carried
    return best_precoders(scene.H, scene.design(F, mmse), targets), w


def from_design(H, design, rounds):
    live = alive(H, design)
    targets = live * ratio(sinr(H, design, "sf").sum(axis=-1), live.sum(axis=-1))[..., None]
    for _ in range(rounds):
        F = best_precoders(H, design, targets)
        V = normalised(mmse(hear(H, design, F)))
        design = replace(design, precoders=normalised(F), receivers=V, powers=column_powers(F))
    return design
