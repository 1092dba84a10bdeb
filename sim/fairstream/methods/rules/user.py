"""One sum-SINR for all users, each keeping its split between streams."""

from fairstream.lanes.functions import ratio
from fairstream.lanes.numbers import Mask
from fairstream.solvers.power_control import Control, PowerControl
from fairstream.solvers.solver import solved_by


@solved_by(PowerControl())
def user(control: Control) -> tuple[Mask, Mask]:
    """p_kl ← p_kl Γ / Σ_m SINR_km, with the Γ at which the neediest transmitter spends all."""
    sum_sinr = control.sum_sinr(control.deltas())
    load = control.highest_load(lambda k, l: ratio(control.p[k, l], sum_sinr[k]))
    return control.settle(control.p, lambda k: ratio(1, load * sum_sinr[k]))
