"""One SINR for all streams in the system."""

from fairstream.fairness.power import Control
from fairstream.lanes.array import largest
from fairstream.lanes.functions import ratio
from fairstream.lanes.numbers import Mask


def update(control: Control) -> tuple[Mask, Mask]:
    """p_kl ← P δ_kl / max_j Σ_m δ_jm."""
    delta = control.deltas()
    need = control.sum_by_user(lambda k, l: delta[k, l])
    sinr = ratio(control.budget, largest(control.system.K, lambda k: need[k]))
    return control.settle(delta, lambda k: sinr)
