"""One sum-SINR for all users, each keeping its split between streams."""

from fairstream.fairness.power import Control
from fairstream.lanes.array import largest
from fairstream.lanes.functions import ratio
from fairstream.lanes.numbers import Mask


def update(control: Control) -> tuple[Mask, Mask]:
    """p_kl ← p_kl Γ / Σ_m SINR_km, with the Γ at which the neediest user spends P."""
    sum_sinr = control.sum_sinr(control.deltas())
    spent = control.sum_by_user(lambda k, l: control.p[k, l])
    need = largest(control.system.K, lambda k: ratio(spent[k], sum_sinr[k]))
    return control.settle(control.p, lambda k: ratio(control.budget, need * sum_sinr[k]))
