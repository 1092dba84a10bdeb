"""The fairness rules. The power rules take one trial at a time, to read like their equations."""

import numpy as np

from reference.algebra import (
    adjoint,
    column_powers,
    eigenvectors_largest_first,
    normalised,
    ratio,
    weighted,
    with_fixed_phase,
)
from reference.filters import mmse, whitened
from reference.metrics import Design, alive, gains
from reference.network import Network


class Trial:
    """The gains of one trial, with every array as [user, stream]."""

    def __init__(self, within, between, live, budget):
        self.direct = np.diagonal(within, axis1=-2, axis2=-1) * live
        self.between, self.live, self.P = between, live, budget

    def delta(self, p):
        return ratio(1 + self.between @ p.ravel(), self.direct)

    def sinr(self, p):
        return ratio(p, self.delta(p))

    def mean_sinr(self, p):
        return ratio(total(self.sinr(p)), total(self.live))


def total(x):
    return x.sum(axis=-1, keepdims=True)


def dpca(trial, p, epsilon=1e-6):
    P, best, stalled = trial.P, np.inf, 0
    pairs = trial.live[:, :, None] & trial.live[:, None, :]
    for rounds in range(1, 2001):
        target, p = trial.mean_sinr(p), ratio(P * trial.live, total(trial.live))
        for _ in range(10_000):
            delta, before, p = trial.delta(p), p, np.zeros_like(p)
            for k, order in enumerate(np.argsort(delta, kind="stable")):
                for l in order:
                    p[k, l] = min(target[k, 0] * delta[k, l], max(P - p[k].sum(), 0))
            if abs(p - before).sum() <= max(epsilon / 100, 1e-12 * P):
                break
        sinr = trial.sinr(p)
        gap = abs(sinr[:, :, None] - sinr[:, None, :])[pairs].sum()
        if gap <= max(epsilon, 1e-12 * target.max()):
            return p, rounds, True
        best, stalled = (gap, 0) if gap <= 0.99 * best else (best, stalled + 1)
        if stalled == 10:
            break
    return p, rounds, False


def balance(trial, p):
    return trial.P * ratio(trial.delta(p), total(trial.delta(p)))


def stream(trial, p):
    return trial.P * ratio(trial.delta(p), total(trial.delta(p)).max())


def user(trial, p):
    for_unit_sum = ratio(p, total(trial.sinr(p)))
    return trial.P * ratio(for_unit_sum, total(for_unit_sum).max())


def target_db(trial, p, target):
    return p * np.minimum(ratio(10 ** (target / 10), trial.mean_sinr(p)), ratio(trial.P, total(p)))


def fixed_point(law, trial, p, *value):
    """Run far past the product's tolerance: the fixed point is what the rule defines."""
    for steps in range(1, 100_001):
        p, before = law(trial, p, *value), p
        if (abs(p - before) <= 1e-13 * p).all():
            return p, steps, True
    return p, steps, False


def rotate(H, design):
    F, network = weighted(design.precoders, design.powers), Network(H)
    heard, live = network.hear(F), alive(H, design).sum(axis=-1)
    Q = with_fixed_phase(eigenvectors_largest_first(adjoint(heard.own) @ whitened(heard)))
    mix = np.zeros_like(Q) + np.eye(F.shape[-1])
    for d in range(1, F.shape[-1] + 1):
        dft = np.fft.fft(np.eye(d), norm="ortho")
        mix[live == d, :d, :d] = dft * np.exp(1j * np.pi * np.arange(d) / (2 * d))
    F = F @ Q @ mix
    return normalised(F), normalised(mmse(network.hear(F))), column_powers(F)


def equalize(H, design, rule):
    if rule == "none":
        return design
    if rule == "rotate":
        return Design(*rotate(H, design), design.snr_db)
    name, *value = rule.split("=")
    laws = {"balance": balance, "stream": stream, "user": user, "target_db": target_db}
    rows = []
    for *state, live, p in zip(*gains(H, design), alive(H, design), design.powers, strict=True):
        start = Trial(*state, live, design.budget), p * live
        rows.append(
            fixed_point(laws[name], *start, *map(float, value)) if name in laws else dpca(*start)
        )
    powers, rounds, converged = map(np.array, zip(*rows, strict=True))
    verdict = {"fairness_rounds": rounds, "fairness_converged": converged}
    return Design(design.precoders, design.receivers, powers, design.snr_db, **verdict)
