"""Power control on fixed filters, in a kernel: the gains between streams, and what follows."""

from __future__ import annotations

from dataclasses import dataclass

from fairstream.fairness.spending import Spending
from fairstream.lanes.array import Array, variable, vector
from fairstream.lanes.functions import ratio
from fairstream.lanes.index import Size, each
from fairstream.lanes.numbers import Real, fma, real, where
from fairstream.model.indices import others, streams
from fairstream.model.network import Network
from fairstream.model.reception import Reception


def couple(network: Network, noise: Array, coupling: Array) -> None:
    """The terms of δ = noise + coupling · p, which are zero for dead streams."""
    for link in network.links():
        reception, k = Reception(link), link.k
        for l in each(link.d):
            noise[k, l] = where(reception.is_alive(l), 1 / reception.own[l, l].abs2(), 0)
        for j in link.others():
            coupled = reception.V.H @ link.heard(j)
            for l in each(link.d):
                for m in each(coupled.columns):
                    coupling[k, l, j, m] = coupled[l, m].abs2() * noise[k, l]


@dataclass(frozen=True)
class Control(Spending):
    """One trial's power control, as a rule sees it."""

    noise: Array
    coupling: Array
    allowances: Array  # [user]: the budget, or the user's own total where it shares one
    scale: Real  # of the channels' power
    steps_at_once: Real  # that one pass may take: 1 for an observer, who sees each pass

    @classmethod
    def of(cls, network: Network, allowances: Array) -> Control:
        """For a single step within an algorithm, on a copy of the powers."""
        K, d = network.system.K, network.system.d
        noise, coupling = Array.empty(K, d), Array.empty(K, d, K, d)
        couple(network, noise, coupling)
        p, unused = vector(K * d, lambda s: network.p.flat[s]).reshaped(K, d), variable(0)
        spending = network.system, p, network.budgets, unused, unused
        return cls(*spending, noise, coupling, allowances, real(1), real(1))

    def deltas(self) -> Array:
        """δ: the power that each stream needs for an SINR of 1, and 0 for dead streams."""
        delta = self.table()
        for k, _ in self.users():
            self.update_delta(delta, k)
        return delta

    def update_delta(self, delta: Array, k: Size) -> None:
        d = streams(self.system, k)
        for l in each(d):
            delta[k, l] = self.noise[k, l]
        for j in others(self.system, k):
            for l in each(d):
                for m in each(streams(self.system, j)):
                    delta[k, l] = fma(self.coupling[k, l, j, m], self.p[j, m], delta[k, l])

    def live(self, k: Size, l: Size) -> Real:
        return where(self.noise[k, l] > 0, 1, 0)

    def sum_sinr(self, delta: Array) -> Array:
        return self.sum_by_user(lambda k, l: ratio(self.p[k, l], delta[k, l]))

    def mean_sinr(self, delta: Array) -> Array:
        sums, live = self.sum_sinr(delta), self.sum_by_user(self.live)
        return vector(self.system.K, lambda k: ratio(sums[k], live[k]))
