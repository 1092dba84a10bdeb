"""The fairness rules. The power rules take one trial at a time, to read like their equations."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import brentq, minimize

from reference import max_min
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
from reference.metrics import Design, alive, budgets, gains, hear, loads, sinr, transmitters


class Trial:
    """The gains of one trial, with every array as [user, stream]."""

    def __init__(self, H, design, t, within, between, live):
        self.direct = np.diagonal(within, axis1=-2, axis2=-1) * live
        self.between, self.live, self.start = between, live, design.powers[t] * live
        self.H, self.design, self.t, owner = H, design, t, transmitters(design)
        self.same, self.budget = owner[:, None] == owner, budgets(design)[owner, None]
        self.P = np.where(total(self.same) > 1, total(design.powers[t]), self.budget)

    def delta(self, p):
        return ratio(1 + self.between @ p.ravel(), self.direct)

    def sinr(self, p):
        return ratio(p, self.delta(p))

    def mean_sinr(self, p):
        return ratio(total(self.sinr(p)), total(self.live))

    def load(self, p):
        """The share of its budget that each user's transmitter spends, at its fullest site."""
        if self.design.sites is None:
            return self.same @ total(p) / self.budget
        F = weighted(self.design.precoders[[self.t]], p)
        return loads(self.design, F)[0, transmitters(self.design), None]

    def within_sites(self, p):
        return p if self.design.sites is None else p / np.maximum(self.load(p), 1)

    def mode_gains(self, p):
        heard = hear(self.H[[self.t]], self.design, weighted(self.design.precoders[[self.t]], p))
        return np.linalg.eigvalsh(adjoint(heard.own) @ whitened(heard))[0]


def total(x):
    return x.sum(axis=-1, keepdims=True)


def dpca(trial, p, updates="together", literal=False, epsilon=1e-6):
    steps, settled = (10**7, epsilon) if literal else (10_000, epsilon / 100)
    pairs = trial.live[:, :, None] & trial.live[:, None, :]

    def powers_for(target):
        p = ratio(trial.P * trial.live, total(trial.live))
        seen = set()
        for _ in range(steps):
            delta, before, p = trial.delta(p), p, np.zeros_like(p)
            for k in range(len(p)):
                if updates == "in_turn":
                    delta = trial.delta(np.vstack([p[:k], before[k:]]))
                for l in np.argsort(delta[k], kind="stable"):
                    p[k, l] = min(target[k, 0] * delta[k, l], max(trial.P[k, 0] - p[k].sum(), 0))
            p = trial.within_sites(p)
            if abs(p - before).sum() <= max(settled, 1e-12 * trial.budget.max()):
                return p, True
            if literal and p.tobytes() in seen:
                break
            seen.add(p.tobytes())
        return p, False

    def gap_of(p):
        sinr = trial.sinr(p)
        return abs(sinr[:, :, None] - sinr[:, None, :])[pairs].sum()

    best, stalled, all_settled = np.inf, 0, True
    for rounds in range(1, 2001):
        target = trial.mean_sinr(p)
        p, has_settled = powers_for(target)
        gap, allowed = gap_of(p), max(epsilon, 1e-12 * target.max())
        if gap <= allowed:
            return p, rounds, True
        all_settled &= has_settled
        if all_settled or rounds == 1:
            last_sound = p, allowed
        best, stalled = (gap, 0) if gap <= 0.99 * best else (best, stalled + 1)
        if stalled == (101 if literal else 10) or (literal and not has_settled):
            break
    if literal:
        return p, rounds, False
    p, allowed = last_sound
    for _ in range(10_000):
        if gap_of(p) <= allowed:
            break
        p = trial.within_sites((p + total(p) * ratio(trial.delta(p), total(trial.delta(p)))) / 2)
    return p, rounds + 1, gap_of(p) <= allowed


def balance(trial, p):
    return trial.within_sites(trial.P * ratio(trial.delta(p), total(trial.delta(p))))


def stream(trial, p):
    return ratio(trial.delta(p), trial.load(trial.delta(p)).max())


def user(trial, p):
    for_unit_sum = ratio(p, total(trial.sinr(p)))
    return ratio(for_unit_sum, trial.load(for_unit_sum).max())


def target_db(trial, p, target_db):
    wanted = p * ratio(10 ** (target_db / 10), trial.mean_sinr(p))
    return wanted / np.maximum(trial.load(wanted), 1)


def target_rate(trial, p, bits):
    def factor(gains):
        return np.exp(
            brentq(lambda x: np.log2(1 + np.exp(x) * gains).sum() - bits, -60, 60, xtol=1e-15)
        )

    wanted = p * [[factor(abs(gains))] for gains in trial.mode_gains(p)]
    return wanted / np.maximum(trial.load(wanted), 1)


def alpf(trial, p, offset=0):
    """At offset 0 they are equations, each once, for SLSQP needs independent constraints."""
    d = p.shape[1]
    l, m = np.nonzero(~np.eye(d, dtype=bool)) if offset else (np.arange(1, d), np.arange(d - 1))

    def margins(sinr):
        return np.log(ratio(sinr[:, m] + offset, sinr[:, l])[trial.live[:, l] & trial.live[:, m]])

    def rate(sinr):
        return np.log2(1 + sinr).sum()

    return _slsqp(trial, dpca(trial, p)[0], rate, margins, "ineq" if offset else "eq")


def max_sum_sinr(trial, p):
    floors = trial.sinr(p := dpca(trial, p)[0])[trial.live]

    def margins(sinr):
        return np.log(sinr[trial.live] / floors) + 1e-9

    return _slsqp(trial, p, lambda sinr: np.log(sinr.sum()), margins, "ineq")


def _slsqp(trial, start, aim, margins, kind):
    def powers(x):
        return start * np.exp(x.reshape(start.shape))

    found = minimize(
        lambda x: -aim(trial.sinr(powers(x))),
        np.zeros(start.size),
        method="SLSQP",
        bounds=[(-15, 15)] * start.size,
        constraints=[
            {"type": kind, "fun": lambda x: margins(trial.sinr(powers(x)))},
            {"type": "ineq", "fun": lambda x: 1 - trial.load(powers(x)).ravel()},
        ],
        options={"ftol": 1e-10, "maxiter": 300},
    )
    return powers(found.x), found.nit, found.success


def fixed_point(law, trial, p, **values):
    """Run far past the product's tolerance: the fixed point is what the rule defines."""
    for steps in range(1, 100_001):
        p, before = law(trial, p, **values), p
        if (abs(p - before) <= 1e-12 * p).all():
            return p, steps, True
        if steps > 1000:  # whole steps can swing between two users
            p = (p + before) / 2
    return p, steps, False


def on_modes(H, design):
    F = weighted(design.precoders, design.powers)
    heard = hear(H, design, F)
    gain = adjoint(heard.own) @ whitened(heard)
    values = np.linalg.eigvalsh(gain)[..., None]
    is_tied = np.ptp(values, axis=-2, keepdims=True) < 1e-8 * values[..., -1:, :]
    return np.where(is_tied, F, F @ with_fixed_phase(eigenvectors_largest_first(gain)))


def with_mmse_receivers(H, design, F):
    return normalised(F), normalised(mmse(hear(H, design, F))), column_powers(F)


def rotate(H, design):
    F, live = on_modes(H, design), alive(H, design).sum(axis=-1)
    mix = np.zeros((*live.shape, 1, 1), complex) + np.eye(F.shape[-1])
    for d in range(1, F.shape[-1] + 1):
        dft = np.fft.fft(np.eye(d), norm="ortho")
        mix[live == d, :d, :d] = dft * np.exp(1j * np.pi * np.arange(d) / (2 * d))
    return with_mmse_receivers(H, design, F @ mix)


LAWS = {law.__name__: law for law in (balance, stream, user, target_db, target_rate)}
SEARCHES = {search.__name__: search for search in (dpca, alpf, max_sum_sinr)}


def _least_share(H, before, after):
    """In bits: the least `sinr_sf` over its user's mean before."""
    if not (live := alive(H, before)).any():
        return 0
    means = ratio(total(sinr(H, before, "sf")), total(live))
    return np.log2(ratio(sinr(H, after, "sf"), means)[live].min())


# What the rules that search maximise, in bits, for one trial and its designs before and after.
AIMS = {
    "alpf": lambda H, before, after: np.log2(1 + sinr(H, after)).sum(),
    "max_sum_sinr": lambda H, before, after: np.log2(1 + sinr(H, after).sum()),
    "cca": _least_share,
}


def trials_of(H, design):
    rows = zip(*gains(H, design), alive(H, design), strict=True)
    return [Trial(H, design, t, *row) for t, row in enumerate(rows)]


def equalize(H, design, rule, **values):
    sites = design.sites if isinstance(design, Design) else None
    terms = design.snr_db, transmitters(design), design.budget_db, sites
    given = Design(design.precoders, design.receivers, design.powers, *terms)
    if rule == "none":
        return given
    if rule == "modes":
        return Design(*with_mmse_receivers(H, design, on_modes(H, design)), *terms)
    if rule == "rotate":
        return Design(*rotate(H, design), *terms)
    if rule == "cca":
        return max_min.from_design(H, given, **values)
    run = SEARCHES.get(rule) or partial(fixed_point, LAWS[rule])
    rows = [run(trial, trial.start, **values) for trial in trials_of(H, given)]
    powers, rounds, converged = map(np.array, zip(*rows, strict=True))
    return replace(given, powers=powers, fairness_rounds=rounds, fairness_converged=converged)
