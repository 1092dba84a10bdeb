"""One SINR for all streams in the system."""

from fairstream.lanes.functions import ratio
from fairstream.lanes.numbers import Mask
from fairstream.solvers.power_control import Control, PowerControl
from fairstream.solvers.solver import solved_by


@solved_by(PowerControl())
def stream(control: Control) -> tuple[Mask, Mask]:
    """p_kl ← Γ δ_kl, with the Γ at which the neediest site spends its budget."""
    delta = control.deltas()
    sinr = ratio(1, control.highest_load(lambda k, l: delta[k, l]))
    return control.settle(delta, lambda k: sinr)
