"""Power control towards a Shannon rate for every user."""

from typing import Annotated

import numpy as np

from fairstream.lanes.array import Array, largest, repeat, total, variable, vector
from fairstream.lanes.eigen import eigh
from fairstream.lanes.functions import exp2, log2, maximum, ratio
from fairstream.lanes.numbers import Mask, Real, real, where
from fairstream.model.measures import Metrics
from fairstream.model.network import Link, Network
from fairstream.plugins.parameters import Between
from fairstream.solvers.power_control import TARGET_SLACK, NetworkRule, Spending
from fairstream.solvers.solver import solved_by

_NEWTON_STEPS = 50


def _met(metrics: Metrics, bits: float) -> np.ndarray:
    return metrics.user_rates >= bits - TARGET_SLACK * min(bits, 1)


@solved_by(NetworkRule(met=_met), cost=30)
def target_rate(
    network: Network, spending: Spending, *, bits: Annotated[float, Between(1e-6, 500)]
) -> tuple[Mask, Mask]:
    """P_k ← the least at which log2 det(I + B_k⁻¹ R_k) = bits, scaled down to the budget."""
    factors = Array.empty(network.system.K)
    for link in network.links():
        factors[link.k] = _factor(link.designed(), bits)
    return spending.scale_within_budgets(factors)


def _factor(link: Link, bits: Real | float) -> Real:
    """Newton's method on its logarithm, in which the rate is convex: from above, it falls."""
    d, gains = link.d, eigh(link.gain).values
    strongest, excess = largest(d, lambda l: gains[l]), variable(1)
    factor = variable(ratio(exp2(real(bits)) - 1, strongest) + 0 * gains[0])  # keeps a NaN
    with repeat(_NEWTON_STEPS) as while_any:
        active = while_any(excess.value > 1e-12)
        sinr = vector(d, lambda l: factor.value * maximum(gains[l], 0))
        slope = total(d, lambda l: sinr[l] / (1 + sinr[l]))
        excess.set(where(active, ratio(total(d, lambda l: log2(1 + sinr[l])) - bits, slope), 0))
        factor.set(factor.value * exp2(-excess.value))
    return factor.value
