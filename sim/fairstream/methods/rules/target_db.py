"""The conventional power control law (the paper's eq. 6) on each user's mean SINR."""

from typing import Annotated

import numpy as np

from fairstream import limits
from fairstream.lanes.array import vector
from fairstream.lanes.functions import power, ratio
from fairstream.lanes.numbers import Mask, real
from fairstream.model.measures import Metrics
from fairstream.plugins.parameters import Between
from fairstream.solvers.power_control import TARGET_SLACK, Control, PowerControl
from fairstream.solvers.solver import solved_by

_Decibels = Annotated[float, Between(limits.LOWEST_SNR_DB, limits.HIGHEST_SNR_DB)]


def _met(metrics: Metrics, target_db: float) -> np.ndarray:
    live = np.maximum(metrics.alive.sum(-1), 1)
    return metrics.sinr["sf_prime"].sum(-1) / live >= 10 ** (target_db / 10) * (1 - TARGET_SLACK)


@solved_by(PowerControl(met=_met))
def target_db(control: Control, *, target_db: _Decibels) -> tuple[Mask, Mask]:
    """P_k ← P_k Γ / SINR_k, scaled down to the budget. Each user keeps its split."""
    target = power(10, real(target_db) / 10)
    sinr = control.mean_sinr(control.deltas())
    return control.scale_within_budgets(vector(control.system.K, lambda k: ratio(target, sinr[k])))
