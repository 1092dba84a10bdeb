"""The iterations and their stops. The state of every algorithm is F = U √P, and `w` of `mse`."""

from dataclasses import replace
from functools import partial

import numpy as np

from reference import baselines, max_min, mse
from reference import momentum as extrapolated
from reference.algebra import normalised, ratio, weighted
from reference.filters import FILTERS, filter_of, mmse, seeks_signal
from reference.metrics import leakage, sinr, sum_rate, user_rates
from reference.rules import balance, equalize, trials_of
from reference.scene import Scene

WATCHED = {
    "rate": sum_rate,
    "sinr": lambda H, design: sinr(H, design).sum(axis=(1, 2)),
    "leakage": lambda H, design: leakage(H, design) / design.budget,
}


def _filter_step(name, scene, F, w, power=None, **own):
    f = filter_of(name, power, **own)
    if power:
        design = scene.design(F, f)
        V, p = design.receivers, [balance(each, each.start) for each in trials_of(scene.H, design)]
    else:
        V, p = scene.forward.map(f, F), _equal_powers(scene, name, **own)
    return weighted(scene.reverse.map(f, weighted(V, p)), p), w


def _equal_powers(scene, name, **own):
    return scene.split * scene.carried if seeks_signal(name, **own) else scene.split


STEPS = {name: partial(_filter_step, name) for name in FILTERS}
STEPS |= {name: partial(mse.step, **weighting) for name, weighting in mse.WEIGHTINGS.items()}
STEPS |= {"waterfilling": baselines.waterfilling, "cca": max_min.step}
ALGORITHMS = (*STEPS, "random", *baselines.DIRECTIONS)


def scene_of(H, streams, snr_db, users=None, transmitter=None, budget_db=0, weights=1):
    """`users` lists each user's (M, N, d) where they differ."""
    _, K, C, N, M = H.shape
    transmitter = np.arange(K) if transmitter is None else transmitter
    vectors = np.ones(C) * budget_db, np.ones(K) * weights
    return Scene(H, users or [(M, N, streams)] * K, transmitter, snr_db, *vectors)


def beamform(H, U0, *, algorithm, snr_db, stop, max_iterations=50_000, values=(), **terms):
    """`values` are the algorithm's parameters, and `terms` those of `scene_of`."""
    scene = scene_of(H, U0.shape[-1], snr_db, **terms)
    designs = [
        _from_start(scene, U, number, algorithm, stop, max_iterations, dict(values))
        for number, U in enumerate(U0 if U0.ndim == 5 else [U0])
    ]
    if len(designs) == 1:
        return designs[0]
    return best(H, designs, partial(aim, algorithm, scene))


def aim(algorithm, scene, design, is_filtered=False):
    """What chooses among the algorithm's starts."""
    rates = user_rates(scene.H, design, is_filtered)
    if algorithm == "wmmse":
        return rates @ scene.weights
    if algorithm == "proportional":
        return np.log(np.maximum(rates, 1e-290)) @ scene.weights
    if algorithm not in ("min_sum_mse", "min_max_mse", "cca"):
        return rates.sum(axis=1)
    sinrs = sinr(scene.H, design, "sf")
    errors = ((scene.split > 0) / (1 + sinrs)).sum(axis=2)
    if algorithm == "min_sum_mse":
        return -errors.sum(axis=1)
    if algorithm == "min_max_mse":
        return -(errors / scene.streams * scene.carried.any(axis=2)).max(axis=1)
    targets = scene.weights[:, None] * scene.carried
    return np.where(targets > 0, ratio(sinrs, targets), np.inf).min(axis=(1, 2))


def _from_start(scene, U0, number, algorithm, stop, max_iterations, values):
    H = scene.H
    if algorithm not in STEPS:
        return scene.design(baselines.one_shot(scene, U0, algorithm, **values), mmse)
    start = values.pop("start", "random")
    F, w = baselines.start(scene, U0, start), mse.first_state(U0)
    if start == "random" and number > 0 and U0.shape[2] == 1:
        F = F * np.sqrt(1 - np.angle(U0) % (2 * np.pi) / (2 * np.pi))
    if algorithm in FILTERS:
        own = {"weight": values["weight"]} if "weight" in values else {}
        U = np.where(F.any(axis=2, keepdims=True), normalised(F), U0)
        F = weighted(U, _equal_powers(scene, algorithm, **own))
    if algorithm == "cca":
        F = F * scene.carried[:, :, None]
    has_momentum = values.pop("momentum", False)
    receiver = filter_of(algorithm, **values) if algorithm in FILTERS else mmse
    step, (kind, value) = partial(STEPS[algorithm], **values), stop.split("=")
    if kind != "iter":
        F, iterations, converged = _until(
            scene, step, receiver, F, kind, float(value), max_iterations
        )
    else:
        iterations, converged = np.full(len(H), int(value)), np.full(len(H), True)
        if has_momentum:
            F = extrapolated.iterate(scene, step, F, algorithm, int(value))
        for _ in range(0 if has_momentum else int(value)):
            F, w = step(scene, F, w)
    design = equalize(H, scene.design(F, receiver), values.get("power", "none"))
    return replace(design, iterations=iterations, converged=converged)


def _until(scene, step, receiver, F, kind, epsilon, max_iterations):
    """Iterate on the trials that have not stopped yet."""
    result, iterations, active = F.copy(), np.zeros(len(F), int), np.arange(len(F))
    before, w = WATCHED[kind](scene.H, scene.design(F, receiver)), mse.first_state(F)
    for n in range(1, max_iterations + 1):
        F, w = step(scene, F, w)
        result[active], iterations[active] = F, n
        now = WATCHED[kind](scene.H, scene.design(F, receiver))
        going = ~((now if kind == "leakage" else abs(now - before)) <= epsilon)
        active, F, w, before = active[going], F[going], w[going], now[going]
        if not going.any():
            break
        if not going.all():
            scene = scene[going]
    return result, iterations, ~np.isin(np.arange(len(result)), active)


def best(H, designs, value=None):
    """In each trial, the design with the highest value, which by default is the sum-rate."""
    values = [value(design) if value else sum_rate(H, design) for design in designs]
    winner = np.argmax(values, axis=0), np.arange(len(H))
    arrays = ("precoders", "receivers", "powers", "iterations", "converged")
    stacks = {name: np.stack([getattr(design, name) for design in designs]) for name in arrays}
    return replace(designs[0], **{name: stack[winner] for name, stack in stacks.items()})
