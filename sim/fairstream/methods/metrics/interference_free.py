"""What no design can beat."""

import numpy as np

from fairstream.lanes.array import Array, total
from fairstream.lanes.eigen import strongest_modes, water_filled
from fairstream.lanes.functions import log2
from fairstream.methods.user_forms import metric
from fairstream.model.design import Design
from fairstream.model.network import Network, launch
from fairstream.model.problem import Problem


@metric
def interference_free(problem: Problem, design: Design) -> np.ndarray:
    """The sum of the rates that users reach alone, water-filling a whole budget (bit/s/Hz)."""
    rate = np.zeros(len(problem.H))
    launch(_alone, problem, design, updates=("rate",), rate=rate)
    return rate


def _alone(network: Network, rate: Array) -> None:
    for link in network.links():
        gains = strongest_modes(link.direct, link.d)[1]
        p = water_filled(link.d, gains, network.budget(link.k))
        rate.set(rate.value + total(link.d, lambda l: log2(1 + p[l] * gains[l])))
