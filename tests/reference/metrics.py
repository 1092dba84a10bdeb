"""Measures of a design. Zero padding changes none of them, so they need no true sizes."""

from dataclasses import dataclass

import numpy as np

from reference.algebra import (
    adjoint,
    column_powers,
    gram,
    plus_identity,
    range_basis,
    ratio,
    weighted,
)
from reference.network import Network


@dataclass(frozen=True)
class Design:
    precoders: np.ndarray
    receivers: np.ndarray
    powers: np.ndarray
    snr_db: float
    transmitter: np.ndarray | None = None  # of each user, where they share
    budget_db: np.ndarray | float = 0.0
    sites: np.ndarray | None = None  # [transmitter, site]: each one's share of the budget
    iterations: np.ndarray | None = None
    converged: np.ndarray | None = None
    fairness_rounds: np.ndarray | None = None
    fairness_converged: np.ndarray | None = None

    @property
    def budget(self):
        return 10 ** (self.snr_db / 10)


def transmitters(design):
    """For fairstream's designs and for ours."""
    own = getattr(design, "system", design).transmitter
    return np.arange(design.powers.shape[1]) if own is None else own


def budgets(design):
    """[transmitter]."""
    return design.budget * 10 ** (design.budget_db / 10) * np.ones(transmitters(design)[-1] + 1)


def loads(design, F):
    """[trial, transmitter]: the share of its budget that the fullest site spends on F."""
    whole = budgets(design)[:, None]
    limits = whole if design.sites is None else whole * design.sites
    rows = np.split(abs(F) ** 2, limits.shape[1], axis=2)
    by_site = np.stack([site.sum((2, 3)) for site in rows], axis=-1)
    serves = np.arange(len(limits))[:, None] == transmitters(design)
    return ratio(serves @ by_site, limits).max(-1)


def hear(H, design, F):
    return Network(H, sending=transmitters(design)).hear(F)


def gains(H, design):
    """|v_klᴴ H_kj u_jm|²: within a user [trial, k, l, m], and between users [trial, k, l, jm]."""
    heard = hear(H, design, design.precoders)
    return tuple(abs(adjoint(design.receivers) @ part) ** 2 for part in (heard.own, heard.others))


def interference(between, powers):
    return (between @ powers.reshape(len(powers), 1, -1, 1))[..., 0]


def alive(H, design):
    within, between = gains(H, design)
    direct, p = np.diagonal(within, axis1=-2, axis2=-1), design.powers
    is_heard = p * direct >= 0.01 * (column_powers(design.receivers) + interference(between, p))
    budget = budgets(design)[transmitters(design), None]
    energy = (abs(H[:, np.arange(p.shape[1]), transmitters(design)]) ** 2).sum((2, 3))[..., None]
    has_gain = direct > np.where(direct * budget < 0.01, 1e-10, 1e-26) * energy
    return ((p >= 1e-9 * budget) | is_heard) & has_gain


def sinr(H, design, kind="sf_prime"):
    within, between = gains(H, design)
    received, own = within * design.powers[:, :, None, :], np.eye(within.shape[-1])
    signal, siblings = (received * own).sum(axis=-1), (received * (1 - own)).sum(axis=-1)
    rest = column_powers(design.receivers) + interference(between, design.powers)
    wanted, unwanted = {
        "sf_prime": (signal, rest),
        "sf": (signal, rest + siblings),
        "gf": (signal + siblings, rest),
    }[kind]
    return ratio(wanted, unwanted) * alive(H, design)


def leakage(H, design):
    return interference(gains(H, design)[1], design.powers).sum(axis=(1, 2))


def sum_rate(H, design, kind="shannon"):
    if kind == "streams":
        return np.log2(1 + sinr(H, design)).sum(axis=(1, 2))
    return user_rates(H, design, kind == "filtered").sum(axis=1)


def user_rates(H, design, is_filtered=False):
    return np.linalg.slogdet(inverse_errors(H, design, is_filtered)).logabsdet / np.log(2)


def inverse_errors(H, design, is_filtered):
    """I + Eᴴ B⁻¹ E."""
    own, others, *_ = hear(H, design, weighted(design.precoders, design.powers))
    if is_filtered:
        onto = adjoint(range_basis(design.receivers))
        own, others = onto @ own, onto @ others
    quality = adjoint(own) @ np.linalg.solve(plus_identity(gram(others)), own)
    return plus_identity(quality)
