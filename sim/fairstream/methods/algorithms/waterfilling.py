"""Iterative water-filling (Yu, Ginis and Cioffi, 2002): each user serves only itself."""

from fairstream.lanes.array import Array, vector
from fairstream.lanes.eigen import strongest_modes, water_filled
from fairstream.lanes.functions import sqrt
from fairstream.lanes.index import each
from fairstream.lanes.matrix import Matrix
from fairstream.lanes.numbers import Real, where
from fairstream.model.design import Design
from fairstream.model.network import Link
from fairstream.model.problem import Problem
from fairstream.model.system import ROUNDING, System
from fairstream.solvers import work
from fairstream.solvers.lane_loop import Alternating, Arrays, Iteration
from fairstream.solvers.solver import solved_by


class _InTurn(Alternating):
    def step_work(self, system: System) -> float:
        return 2 * (work.receiving(system) + system.K * work.decomposing(min(system.M, system.N)))

    def begin(self, problem: Problem, design: Design) -> Arrays:
        return {"shares": design.setting.equal_split(len(design.powers)).sum(-1)}

    def transmit(self, now: Iteration) -> None:
        for link in now.network.links():
            U, powers = now.function(link, now.memory["shares"][link.k])
            link.U.assign(U, now.has_begun)
            for l in each(link.d):
                link.p[l] = where(now.has_begun, powers[l], link.p[l])


@solved_by(_InTurn(), steps=2000)
def waterfilling(link: Link, share: Real) -> tuple[Matrix, Array]:
    """Each user in turn water-fills its share of the budget over d modes of B_k^(-1/2) H_kk."""
    roots = vector(link.size, lambda i: sqrt(link.B.D_inverse[i]))
    U, gains = strongest_modes((link.B.forward(link.direct).H * roots).H, link.d)
    powers = water_filled(link.d, gains, share)
    for l in each(link.d):
        is_beyond_rank = powers[l].equals(0) & (gains[l] <= ROUNDING**2 * gains[0])
        for i in each(U.rows):
            U[i, l] = where(is_beyond_rank, link.U[i, l], U[i, l])
    return U, powers
