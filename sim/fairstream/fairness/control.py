"""Power control on fixed filters, in a kernel: the gains between streams, and what follows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from fairstream.lanes.array import Array, Term, largest, total, variable, vector
from fairstream.lanes.functions import is_finite, maximum, ratio
from fairstream.lanes.index import Size, each
from fairstream.lanes.numbers import Mask, Real, fma, where
from fairstream.model.indices import others, served, streams
from fairstream.model.network import Network
from fairstream.model.reception import Reception
from fairstream.model.system import System

_STEPS = 10_000
_SETTLED = 1e-10  # relative change of any stream's power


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
class Control:
    """One trial's power control, as a rule sees it."""

    system: System
    noise: Array
    coupling: Array
    p: Array
    memory: Array  # [slot, user], zero at first
    rounds: Array
    budgets: Array  # [transmitter]
    allowances: Array  # [user]: the budget, or the user's own total where it shares one
    scale: Real  # of the channels' power

    def users(self) -> Iterator[tuple[Size, Size]]:
        """Each user's index and number of streams."""
        for k in each(self.system.K):
            yield k, streams(self.system, k)

    def table(self) -> Array:
        return Array.empty(self.system.K, self.system.d)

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

    def sum_by_user(self, term: Callable[[Size, Size], Real]) -> Array:
        return vector(self.system.K, lambda k: total(streams(self.system, k), lambda l: term(k, l)))

    def spent(self) -> Array:
        return self.sum_by_user(lambda k, l: self.p[k, l])

    def load(self, by_user: Term) -> Array:
        """[transmitter]: the share of its budget that these powers of its users would take."""

        def of(c: Size) -> Real:
            power = variable(-0.0)
            for k in served(self.system, c):
                power.set(power.value + by_user(k))
            return power.value / self.budgets[c]

        return vector(self.system.C, of)

    def highest_load(self, by_user: Term) -> Real:
        load = self.load(by_user)
        return largest(self.system.C, lambda c: load[c])

    def largest_budget(self) -> Real:
        return largest(self.system.C, lambda c: self.budgets[c])

    def sum_sinr(self, delta: Array) -> Array:
        return self.sum_by_user(lambda k, l: ratio(self.p[k, l], delta[k, l]))

    def mean_sinr(self, delta: Array) -> Array:
        sums, live = self.sum_sinr(delta), self.sum_by_user(self.live)
        return vector(self.system.K, lambda k: ratio(sums[k], live[k]))

    def settle(self, shape: Array, scale: Term) -> tuple[Mask, Mask]:
        """A step p_kl ← shape_kl scale_k of a plain fixed-point iteration, and its verdict."""
        change = variable(0)
        for k, d in self.users():
            factor = scale(k)
            for l in each(d):
                power = shape[k, l] * factor
                step = ratio(abs(power - self.p[k, l]), power)
                change.set(maximum(change.value, step) + 0 * step)  # keeps a NaN
                self.p[k, l] = power
        self.rounds.set(self.rounds.value + 1)
        converged = change.value <= _SETTLED
        return converged | ~is_finite(change.value) | (self.rounds.value >= _STEPS), converged
