"""For fixed receivers, the precoders and powers with the highest least SINR over target.

This cone program is solved through its dual: an uplink whose noise at each antenna is the price of
its site's power. Any uplink bounds the optimum from above, and any downlink
within the budgets from below, so the gap between them says when to stop.
"""

from collections.abc import Iterator
from dataclasses import replace

from fairstream.lanes.array import Array, largest, repeat, total, variable, vector
from fairstream.lanes.functions import maximum, minimum, power, ratio, sqrt
from fairstream.lanes.hermitian import Updated
from fairstream.lanes.index import Size, each
from fairstream.lanes.matrix import normalised
from fairstream.lanes.numbers import Mask, Real, real, where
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


def most_sites(network: Network) -> int:
    """That a transmitter has."""
    return network.system.M // network.site_size if network.site_size else 1


class _Sites:
    """All that have a budget, numbered through. A transmitter without sites counts as one."""

    def __init__(self, network: Network) -> None:
        system = network.system
        self.each = most_sites(network)
        self.count = system.C * self.each

        def budget(b: Size) -> Real:
            first = indices.first_user(system, b // self.each)
            return network.budget(first) / real(network.sites(first))

        self.budgets = vector(self.count, budget)

    def portions(self, network: Network) -> Iterator[tuple[Size, Size, Real | float]]:
        """Each stream and site of its transmitter, with the share of its power that goes there."""
        system, size = network.system, network.site_size
        for k in each(system.K, unroll=False):
            U, first_site = network.precoders(k), indices.transmitter(system, k) * self.each
            for l in each(U.columns):
                for g in each(network.sites(k)):
                    portion = total(size, lambda m: U[g * size + m, l].abs2()) if size else 1.0
                    yield k * system.d + l, first_site + g, portion


def ascend(network: Network, targets: Array, uplink: Array, prices: Array, only: Mask) -> Real:
    """Gives the least SINR over target, which never falls. A stream with no target gets no power.

    The uplink's powers and the prices [transmitter, site] are where the last call ended, or zeros.
    """
    system, budgets, sent = network.system, network.budgets, network.p.flat
    n, sites, prices = targets.shape[0], _Sites(network), prices.flat
    B = sites.count
    candidate = replace(network, U=Array.empty(system.K, system.M, system.d, is_complex=True))

    def owner(s: Size) -> Size:
        return indices.transmitter(system, s // system.d)

    def at_least(x: Real, s: Size, whole: Real | float) -> Real:
        return where(targets[s] > 0, maximum(x, _LEAST_SHARE * whole), 0)

    p = vector(n, lambda s: at_least(sent[s], s, budgets[owner(s)]))
    q, shares = vector(n, lambda s: at_least(uplink[s], s, 1)), vector(B, lambda b: prices[b])
    pace, last_load = vector(B, lambda _: 1), vector(B, lambda _: 1)
    best, is_open = variable(_Gains(network, targets).least_ratio(sent)), variable(1)
    with repeat(_STEPS) as while_any:
        active = while_any(only & (is_open.value > 0))
        shares.assign(lambda b: maximum(shares[b], _LEAST_SHARE))
        for x in q, shares:
            _normalise(x)
        site_noise = vector(B, lambda b: shares[b] / sites.budgets[b])
        _point_by_uplink(candidate, q, site_noise.reshaped(system.C, sites.each))
        noise = vector(n, lambda _: 0)
        for s, b, portion in sites.portions(candidate):
            noise[s] += site_noise[b] * portion
        gains = _Gains(candidate, targets)
        need = gains.uplink_need(q, noise)
        bound = largest(n, lambda s: ratio(q[s], need[s]))
        for _ in each(_BALANCING_STEPS, unroll=False):
            _approach(p, gains.downlink_need(p, total(n, lambda s: noise[s] * p[s])))
            _approach(q, gains.uplink_need(q, noise))

        load = vector(B, lambda _: 0)
        for s, b, portion in sites.portions(candidate):
            load[b] += p[s] * portion / sites.budgets[b]
        highest, mean = largest(B, lambda b: load[b]), total(B, lambda b: shares[b] * load[b])
        p.assign(lambda s: ratio(p[s], highest))
        reached = gains.least_ratio(p)
        better = active & (reached > best.value)
        for k in each(system.K, unroll=False):
            network.precoders(k).assign(candidate.precoders(k), better)
        sent.assign(lambda s: p[s], better)
        best.set(where(better, reached, best.value))
        uplink.assign(lambda s: q[s], active)
        prices.assign(lambda b: shares[b], active)
        is_open.set(where(active & (bound > best.value * (1 + _GAP)), 1, 0))

        # A site that spends more than the mean gets dearer, and faster until that turns.
        for b in each(B):
            over = load[b] / mean
            has_turned = (over - 1) * (last_load[b] - 1) < 0
            pace[b] = minimum(maximum(pace[b] * where(has_turned, 0.5, 1.2), 0.02), 100)
            shares[b] *= minimum(maximum(power(over, pace[b]), 0.4), 2.5)
            last_load[b] = over
    return best.value


def _point_by_uplink(network: Network, q: Array, noise: Array) -> None:
    """U = the uplink's MMSE filters, under this noise [transmitter, site]."""
    system = network.system
    for c in each(system.C, unroll=False):
        first = indices.first_user(system, c)
        covariance = Updated(indices.sending_antennas(system, first))
        if network.site_size:
            for m in each(covariance.size):
                covariance.D[m] = noise[c, m // network.site_size] / noise[c, 0]
                covariance.D_inverse[m] = 1 / covariance.D[m]
        for j in each(system.K, unroll=False):
            weights = vector(system.d, lambda l: q[j * system.d + l] / noise[c, 0])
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
