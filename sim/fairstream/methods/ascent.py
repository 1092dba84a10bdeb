"""For fixed receivers, the precoders and powers with the highest least SINR over target.

This cone program is solved through its dual: an uplink whose noise at each transmitter is the
price of that transmitter's power. Any uplink bounds the optimum from above, and any downlink
within the budgets from below, so the gap between them says when to stop.
"""

from dataclasses import replace

from fairstream.lanes.array import Array, largest, repeat, total, variable, vector
from fairstream.lanes.functions import maximum, minimum, power, ratio, sqrt
from fairstream.lanes.hermitian import Updated
from fairstream.lanes.index import Size, each
from fairstream.lanes.matrix import normalised
from fairstream.lanes.numbers import Mask, Real, where
from fairstream.model import indices
from fairstream.model.network import Network

_STEPS, _BALANCING_STEPS = 300, 8
_GAP = 1e-6
_LEAST_SHARE = 1e-8  # of the prices, and of the powers to begin from


class _Gains:
    """Between all streams, which are numbered through, d for each user."""

    def __init__(self, network: Network, targets: Array) -> None:
        self.size, d = targets.shape[0], network.system.d
        n, self.between = self.size, Array.empty(self.size, self.size)
        self.between.flat.assign(lambda _: 0)
        for link in network.links():
            for j in indices.everyone(network.system):
                coupled = link.V.H @ link.heard(j)
                for l in each(link.d):
                    for m in each(coupled.columns):
                        self.between[link.k * d + l, j * d + m] = coupled[l, m].abs2()
        self.cost = vector(n, lambda s: ratio(targets[s], self.between[s, s]))
        for s in each(n):
            self.between[s, s] = 0

    def downlink_need(self, p: Array, noise: Real | float) -> Array:
        """The power at which each stream would meet its target."""
        n, G = self.size, self.between
        return vector(n, lambda s: self.cost[s] * (total(n, lambda j: G[s, j] * p[j]) + noise))

    def uplink_need(self, q: Array, noise: Array) -> Array:
        n, G, sent = self.size, self.between, total(self.size, lambda s: q[s])
        heard = vector(n, lambda j: total(n, lambda s: G[s, j] * q[s]) + noise[j] * sent)
        return vector(n, lambda j: self.cost[j] * heard[j])

    def least_ratio(self, p: Array) -> Real:
        need = self.downlink_need(p, 1)
        return ratio(1, largest(self.size, lambda s: where(need[s] > 0, need[s] / p[s], 0)))


def ascend(network: Network, targets: Array, uplink: Array, prices: Array, only: Mask) -> Real:
    """Gives the least SINR over target, which never falls. A stream with no target gets no power.

    The uplink's powers and the prices are where the last call ended, or zeros.
    """
    system, budgets, sent = network.system, network.budgets, network.p.flat
    n, C = targets.shape[0], system.C
    candidate = replace(network, U=Array.empty(system.K, system.M, system.d, is_complex=True))

    def owner(s: Size) -> Size:
        return indices.transmitter(system, s // system.d)

    def at_least(x: Real, s: Size, whole: Real | float) -> Real:
        return where(targets[s] > 0, maximum(x, _LEAST_SHARE * whole), 0)

    p = vector(n, lambda s: at_least(sent[s], s, budgets[owner(s)]))
    q, shares = vector(n, lambda s: at_least(uplink[s], s, 1)), vector(C, lambda c: prices[c])
    pace, last_load = vector(C, lambda _: 1), vector(C, lambda _: 1)
    best, is_open = variable(_Gains(network, targets).least_ratio(sent)), variable(1)
    with repeat(_STEPS) as while_any:
        active = while_any(only & (is_open.value > 0))
        shares.assign(lambda c: maximum(shares[c], _LEAST_SHARE))
        for x in q, shares:
            _normalise(x)
        noise = vector(n, lambda s: shares[owner(s)] / budgets[owner(s)])
        _point_by_uplink(candidate, q, noise)
        gains = _Gains(candidate, targets)
        need = gains.uplink_need(q, noise)
        bound = largest(n, lambda s: ratio(q[s], need[s]))
        for _ in each(_BALANCING_STEPS, unroll=False):
            _approach(p, gains.downlink_need(p, total(n, lambda s: noise[s] * p[s])))
            _approach(q, gains.uplink_need(q, noise))

        load = vector(C, lambda _: 0)
        for s in each(n):
            load[owner(s)] += p[s] / budgets[owner(s)]
        highest, mean = largest(C, lambda c: load[c]), total(C, lambda c: shares[c] * load[c])
        p.assign(lambda s: ratio(p[s], highest))
        reached = gains.least_ratio(p)
        better = active & (reached > best.value)
        for k in each(system.K, unroll=False):
            network.precoders(k).assign(candidate.precoders(k), better)
        sent.assign(lambda s: p[s], better)
        best.set(where(better, reached, best.value))
        uplink.assign(lambda s: q[s], active)
        prices.assign(lambda c: shares[c], active)
        is_open.set(where(active & (bound > best.value * (1 + _GAP)), 1, 0))

        # A transmitter that spends more than the mean gets dearer, and faster until that turns.
        for c in each(C):
            over = load[c] / mean
            has_turned = (over - 1) * (last_load[c] - 1) < 0
            pace[c] = minimum(maximum(pace[c] * where(has_turned, 0.5, 1.2), 0.02), 100)
            shares[c] *= minimum(maximum(power(over, pace[c]), 0.4), 2.5)
            last_load[c] = over
    return best.value


def _point_by_uplink(network: Network, q: Array, noise: Array) -> None:
    """U = the uplink's MMSE filters."""
    system = network.system
    for c in each(system.C, unroll=False):
        first = indices.first_user(system, c)
        covariance = Updated(indices.sending_antennas(system, first))
        for j in each(system.K, unroll=False):
            weights = vector(system.d, lambda l: q[j * system.d + l] / noise[first * system.d])
            covariance.add(network.channel(j, first).H @ network.receivers(j), weights)
        for k in indices.served(system, c):
            U, wanted = network.precoders(k), network.channel(k, first).H @ network.receivers(k)
            U.assign(normalised(covariance.solve(wanted)))


def _approach(powers: Array, need: Array) -> None:
    """Half a step: whole ones can swing for ever between two streams that disturb each other."""
    powers.assign(lambda s: sqrt(powers[s] * need[s]))


def _normalise(x: Array) -> None:
    whole = total(x.shape[0], lambda i: x[i])
    x.assign(lambda i: ratio(x[i], whole))
