"""The paper's joint max-min problem (eq. 9), by cyclic coordinate ascent from a finished design."""

from fairstream.lanes.array import Array, total
from fairstream.lanes.code import only_if
from fairstream.lanes.functions import ratio
from fairstream.lanes.index import each
from fairstream.lanes.matrix import normalised
from fairstream.lanes.numbers import ALL, Mask, as_complex, real, where
from fairstream.model.design import Design, receive_mmse
from fairstream.model.network import Network, Reception
from fairstream.model.problem import Problem
from fairstream.solvers.ascent import ascend, most_sites
from fairstream.solvers.lane_loop import Arrays
from fairstream.solvers.power_control import NetworkRule, Spending
from fairstream.solvers.solver import solved_by
from fairstream.solvers.stops import Stop

_SETTLED = 1e-5  # relative gain of a round
_PARALLEL, _NUDGE = 1 - 1e-6, 0.01  # the squared overlap of two receive filters, and the cure


class _WithPrices(NetworkRule):
    def start(self, problem: Problem, design: Design, stop: Stop) -> tuple[Arrays, Arrays]:
        """The memory begins with room for a price for each site."""
        solver = NetworkRule(memory=design.sites + self.memory)
        return solver.start(problem, design, stop)


@solved_by(_WithPrices(memory=3), cost=10_000)
def cca(network: Network, spending: Spending) -> tuple[Mask, Mask]:
    """U, V and p with the largest least sinr_sf_kl / Γ_k, Γ_k being user k's mean at the start."""
    sites = most_sites(network)
    prices = spending.memory.reshaped(network.system.C, sites)
    targets, uplink, last = (spending.memory[sites + slot] for slot in range(3))
    is_new = spending.rounds.value.equals(0)
    with only_if(is_new.any()):
        _set_targets(network, targets, is_new)
        _part_parallel_streams(network, is_new)
    reached = ascend(network, targets, uplink, prices, ALL)
    receive_mmse(network)
    gain, last[0] = ratio(reached - last[0], reached), reached
    return spending.verdict(gain + 0 * network.receivers(0)[0, 0].re, _SETTLED)


def _set_targets(network: Network, targets: Array, only: Mask) -> None:
    for link in network.links():
        reception = Reception(link)
        live = total(link.d, lambda l: where(reception.is_alive(l), 1, 0))
        mean = ratio(total(link.d, lambda l: reception.sinr(l, "sf")), live)
        for l in each(link.d):
            s = link.k * network.system.d + l
            targets[s] = where(only, where(reception.is_alive(l), mean, 0), targets[s])


def _part_parallel_streams(network: Network, only: Mask) -> None:
    """Equal filters for two streams are a saddle point, which only rounding would leave."""
    for link in network.links():
        V = normalised(link.V)
        overlaps = V.H @ V
        for l in each(link.d, start=1):
            twins = total(l, lambda m: where(overlaps[m, l].abs2() > _PARALLEL, 1, 0))
            is_parallel = only & (twins > 0)
            V[l, l] = V[l, l] + as_complex(real(_NUDGE))
            unit = normalised(V)
            for i in each(V.rows):
                link.V[i, l] = where(is_parallel, unit[i, l], link.V[i, l])
