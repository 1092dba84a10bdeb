"""Equal SINRs within each user, with all of its power."""

from fairstream.lanes.array import vector
from fairstream.lanes.functions import ratio
from fairstream.lanes.numbers import Mask
from fairstream.solvers.power_control import Control, PowerControl
from fairstream.solvers.solver import solved_by


@solved_by(PowerControl(is_a_step=True))
def balance(control: Control) -> tuple[Mask, Mask]:
    """p_kl ← P_k δ_kl / Σ_m δ_km."""
    delta = control.deltas()
    need = control.sum_by_user(lambda k, l: delta[k, l])
    sinr = vector(control.system.K, lambda k: ratio(control.allowances[k], need[k]))
    if control.shares is not None:
        cuts = control.cuts(lambda k, l: sinr[k] * delta[k, l])
        sinr.assign(lambda k: sinr[k] / cuts[k])
    return control.settle(delta, lambda k: sinr[k])
