"""Cyclic coordinate ascent on the least SINR."""

import math

import numpy as np

from fairstream.lanes.array import variable, vector
from fairstream.lanes.functions import minimum
from fairstream.lanes.index import Size, each
from fairstream.lanes.numbers import Real, where
from fairstream.model.design import Design
from fairstream.model.network import Link, Reception
from fairstream.model.problem import Problem
from fairstream.solvers.ascent import ascend
from fairstream.solvers.lane_loop import Alternating, Arrays, Iteration
from fairstream.solvers.rank import carried_streams
from fairstream.solvers.solver import solved_by


class _Ascent(Alternating):
    def begin(self, problem: Problem, design: Design) -> Arrays:
        carried = carried_streams(problem).astype(float)
        design.powers = design.powers * carried
        prices = np.zeros((len(design.powers), design.system.C, design.sites))
        return {"uplink": np.zeros_like(design.powers), "prices": prices, "carried": carried}

    def transmit(self, now: Iteration) -> None:
        system = now.network.system
        targets = vector(system.K * system.d, lambda _: 0)
        for link in now.network.links():
            for l in each(link.d):
                targets[link.k * system.d + l] = _target(now, link, l)
        ascend(now.network, targets, now.memory["uplink"].flat, now.memory["prices"], now.has_begun)


def _target(now: Iteration, link: Link, l: Size) -> Real:
    return now.function(link) * now.memory["carried"][link.k, l]


def _least_ratio(now: Iteration) -> Real:
    """Of the SINR to the target, over the streams that have one."""
    least = variable(math.inf)
    for link in now.network.links():
        reception = Reception(link)
        for l in each(link.d):
            target, sinr = _target(now, link, l), reception.sinr(l, "sf")
            quotient = where(target > 0, sinr / target, math.inf)
            least.set(minimum(least.value, quotient) + 0 * sinr)  # keeps a NaN
    return where(least.value.equals(math.inf), 0, least.value)


@solved_by(_Ascent(objective=_least_ratio), cost=100, steps=2000)
def cca(link: Link) -> Real:
    """MMSE receivers, then the U and p with the largest least sinr_sf_kl / weight_k."""
    return link.weight
