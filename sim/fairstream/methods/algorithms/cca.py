"""Cyclic coordinate ascent on the least SINR."""

import numpy as np

from fairstream.lanes.array import vector
from fairstream.lanes.index import each
from fairstream.lanes.numbers import Real
from fairstream.methods.ascent import ascend
from fairstream.methods.lane_loop import Alternating, Iteration
from fairstream.methods.solver import solved_by
from fairstream.model.design import Design
from fairstream.model.network import Link


class _Ascent(Alternating):
    def memory(self, design: Design) -> dict[str, np.ndarray]:
        prices = np.zeros((len(design.powers), design.system.C))
        return {"uplink": np.zeros_like(design.powers), "prices": prices}

    def transmit(self, now: Iteration) -> None:
        system = now.network.system
        targets = vector(system.K * system.d, lambda _: 0)
        for link in now.network.links():
            for l in each(link.d):
                targets[link.k * system.d + l] = now.function(link)
        uplink, prices = now.memory["uplink"].flat, now.memory["prices"].flat
        ascend(now.network, targets, uplink, prices, now.has_begun)


@solved_by(_Ascent(), cost=300, steps=2000)
def cca(link: Link) -> Real:
    """MMSE receivers, then the U and p with the largest least sinr_sf_kl / weight_k."""
    return link.weight
