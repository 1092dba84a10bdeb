"""The powers that come out of one user's receive filters, in a kernel."""

from fairstream.lanes.array import Array, total, vector
from fairstream.lanes.functions import ratio
from fairstream.lanes.index import Size, each
from fairstream.lanes.matrix import Matrix, normalised
from fairstream.lanes.numbers import Mask, Real, real, where
from fairstream.model.link import Link

_DEAD_POWER = 1e-9  # of the budget
_DEAD_SINR = 0.01
_DEAD_GAIN = 1e-26  # of the direct channel's energy: rounding error
KINDS = ("sf_prime", "sf", "gf")


class Reception:
    def __init__(self, link: Link) -> None:
        self.link, self.V = link, normalised(link.V)
        self.own = self.V.H @ link.A
        self.energy = link.direct_energy()
        self.leakage = vector(link.d, lambda l: real(0))
        for j in link.others():
            coupled, p = self.V.H @ link.heard(j), link.network.p[j]
            for l in each(link.d):
                self.leakage[l] += _power(coupled, p, l)

    def signal(self, l: Size) -> Real:
        return self.link.p[l] * self.own[l, l].abs2()

    def is_alive(self, l: Size) -> Mask:
        # Written as a negation, so that a NaN stays a NaN and does not pass for a dead stream.
        no_power = self.link.p[l] < _DEAD_POWER * self.link.network.budget(self.link.k)
        unheard = self.signal(l) < _DEAD_SINR * (1 + self.leakage[l])
        return ~((no_power & unheard) | (self.own[l, l].abs2() <= _DEAD_GAIN * self.energy))

    def sinr(self, l: Size, kind: str = "sf_prime") -> Real:
        p, own = self.link.p, self.own
        signal, noise = self.signal(l), 1 + self.leakage[l]
        if kind == "gf":
            signal = _power(own, p, l)
        elif kind == "sf":
            siblings = vector(self.link.d, lambda m: p[m])
            siblings[l] = 0
            noise += _power(own, siblings, l)
        return where(self.is_alive(l), ratio(signal, noise), 0)

    def sum_sinr(self) -> Real:
        return total(self.link.d, self.sinr)

    def sum_leakage(self) -> Real:
        return total(self.link.d, lambda l: self.leakage[l])


def _power(coupled: Matrix, p: Array, l: Size) -> Real:
    return total(coupled.columns, lambda m: p[m] * coupled[l, m].abs2())
