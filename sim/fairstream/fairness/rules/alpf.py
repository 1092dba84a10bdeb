"""The augmented Lagrangian penalty function method, with the paper's fairness offset."""

from typing import Annotated

from fairstream.fairness.control import Control
from fairstream.fairness.lagrangian import Point, optimise
from fairstream.fairness.power import power_rule
from fairstream.fairness.rules.dpca import dpca
from fairstream.lanes.array import total
from fairstream.lanes.functions import log2
from fairstream.lanes.index import each
from fairstream.lanes.numbers import Mask
from fairstream.methods.parameters import Between


@power_rule(after=dpca, cost=300)
def alpf(control: Control, *, offset: Annotated[float, Between(0, 1e30)] = 0) -> tuple[Mask, Mask]:
    """The powers with the largest Σ log2(1 + SINR_kl) for which SINR_kl − SINR_km ≤ offset."""

    def problem(point: Point) -> None:
        sinr, d = point.sinr, point.d
        rate = total(point.size, lambda s: log2(1 + sinr[s]))
        point.gain(rate, lambda s: sinr[s] / (1 + sinr[s]))
        for s in each(point.size):
            for step in each(d, start=1):
                sibling = s // d * d + (s + step) % d
                most, both = sinr[sibling] + offset, point.is_live(s) & point.is_live(sibling)
                slopes = (s, 1), (sibling, -sinr[sibling] / most)
                point.require(s * d + step, sinr[s] / most, both, *slopes)

    return optimise(control, problem)
