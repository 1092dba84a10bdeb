"""The augmented Lagrangian penalty function method, with the paper's fairness offset."""

from typing import Annotated

from fairstream.lanes.array import total
from fairstream.lanes.functions import log2
from fairstream.lanes.index import each
from fairstream.lanes.numbers import Mask
from fairstream.methods.rules.dpca import dpca
from fairstream.plugins.parameters import Between
from fairstream.solvers.lagrangian import Candidate, optimise
from fairstream.solvers.power_control import Control, PowerControl
from fairstream.solvers.solver import solved_by


@solved_by(PowerControl(after=dpca), cost=10)
def alpf(control: Control, *, offset: Annotated[float, Between(0, 1e30)] = 0) -> tuple[Mask, Mask]:
    """The powers with the largest Σ log2(1 + SINR_kl) for which SINR_kl − SINR_km ≤ offset."""

    def problem(candidate: Candidate) -> None:
        sinr, d = candidate.sinr, candidate.d
        rate = total(candidate.size, lambda s: log2(1 + sinr[s]))
        candidate.gain(rate, lambda s: sinr[s] / (1 + sinr[s]))
        for s in each(candidate.size):
            for step in each(d, start=1):
                sibling = s // d * d + (s + step) % d
                most = sinr[sibling] + offset
                both = candidate.is_live(s) & candidate.is_live(sibling)
                slopes = (s, 1), (sibling, -sinr[sibling] / most)
                candidate.require(s * d + step, sinr[s] / most, both, *slopes)

    return optimise(control, problem)
