"""The paper's centralised approach."""

from fairstream.lanes.array import total, vector
from fairstream.lanes.functions import TINY, log2, ratio
from fairstream.lanes.index import each
from fairstream.lanes.numbers import Mask
from fairstream.methods.rules.dpca import dpca
from fairstream.solvers.lagrangian import Candidate, optimise
from fairstream.solvers.power_control import Control, PowerControl
from fairstream.solvers.solver import solved_by


@solved_by(PowerControl(after=dpca), cost=10)
def max_sum_sinr(control: Control) -> tuple[Mask, Mask]:
    """The powers with the largest Σ SINR_kl for which no stream falls below its SINR under dpca."""
    p, delta = control.p.flat, control.deltas().flat
    floors = vector(p.shape[0], lambda s: ratio(p[s], delta[s]))

    def problem(candidate: Candidate) -> None:
        whole = total(candidate.size, lambda s: candidate.sinr[s]) + TINY
        candidate.gain(log2(whole), lambda s: candidate.sinr[s] / whole)
        for s in each(candidate.size):
            candidate.require(
                s, floors[s] / candidate.sinr[s], candidate.is_live(s) & (floors[s] > 0), (s, -1)
            )

    return optimise(control, problem)
