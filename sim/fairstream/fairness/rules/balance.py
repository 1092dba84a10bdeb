"""Equal SINRs within each user, with the whole budget."""

from fairstream.fairness.power import Control
from fairstream.lanes.functions import ratio
from fairstream.lanes.numbers import Mask


def update(control: Control) -> tuple[Mask, Mask]:
    """p_kl ← P δ_kl / Σ_m δ_km."""
    delta = control.deltas()
    need = control.sum_by_user(lambda k, l: delta[k, l])
    return control.settle(delta, lambda k: ratio(control.budget, need[k]))
