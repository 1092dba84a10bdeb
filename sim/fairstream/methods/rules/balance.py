"""Equal SINRs within each user, with all of its power."""

from fairstream.lanes.functions import ratio
from fairstream.lanes.numbers import Mask
from fairstream.methods.power_control import Control, PowerControl
from fairstream.methods.solver import solved_by


@solved_by(PowerControl(is_a_step=True), serves_sites=False, cost=10)
def balance(control: Control) -> tuple[Mask, Mask]:
    """p_kl ← P_k δ_kl / Σ_m δ_km."""
    delta = control.deltas()
    need = control.sum_by_user(lambda k, l: delta[k, l])
    return control.settle(delta, lambda k: ratio(control.allowances[k], need[k]))
