"""The conventional power control law (the paper's eq. 6) on each user's mean SINR."""

import numpy as np

from fairstream import limits
from fairstream.fairness.power import Control
from fairstream.lanes.functions import minimum, ratio
from fairstream.lanes.numbers import Mask
from fairstream.model.metrics import Metrics

RANGE = limits.LOWEST_SNR_DB, limits.HIGHEST_SNR_DB
_SLACK = 1e-6


def update(control: Control) -> tuple[Mask, Mask]:
    """P_k ← min(P_k Γ / SINR_k, P), each user keeping its split."""
    sinr = control.mean_sinr(control.deltas())
    spent = control.sum_by_user(lambda k, l: control.p[k, l])
    return control.settle(
        control.p,
        lambda k: minimum(ratio(control.value, sinr[k]), ratio(control.budget, spent[k])),
    )


def target_met(metrics: Metrics, target: float) -> np.ndarray:
    live = np.maximum(metrics.alive.sum(-1), 1)
    return metrics.sinr["sf_prime"].sum(-1) / live >= target * (1 - _SLACK)
