"""The rates of users who each have their transmitter, and the air, to themselves.

Without sites, water-filling gives the best precoders. With sites, an ascent finds them, and the
prices of the sites' power at its end give an upper bound. The two meet unless a user has fewer
streams than its capacity needs, which makes the problem non-convex.
"""

from typing import NamedTuple

import numpy as np

from fairstream.lanes.array import Array, largest, repeat, total, variable, vector
from fairstream.lanes.eigen import strongest_modes, water_filled
from fairstream.lanes.functions import log2, lookup, maximum, minimum, ratio, sqrt
from fairstream.lanes.hermitian import Updated
from fairstream.lanes.index import Size, each
from fairstream.lanes.matrix import Matrix, Stored, Window
from fairstream.lanes.numbers import Complex, Real, real, where
from fairstream.model.design import Design
from fairstream.model.network import Link, Network, launch
from fairstream.model.problem import Problem

_STEPS, _SETTLED = 5000, 1e-14  # the relative change of the rate
_LEAST_PRICE = 1e-30  # of the highest: a site that is free would have no limit


class Alone(NamedTuple):
    """Sums over the users, [trial]."""

    reached: np.ndarray
    bound: np.ndarray


def rates_alone(problem: Problem, design: Design) -> Alone:
    sums = Alone(np.zeros(len(problem.H)), np.zeros(len(problem.H)))
    launch(_add_rates, problem, design, updates=sums._fields, own_only=True, **sums._asdict())
    return sums


def _add_rates(network: Network, reached: Array, bound: Array) -> None:
    for link in network.links():
        rate = most = _water_filled_rate(link.direct, link.d, network.budget(link.k))
        if network.site_size:
            rate, prices = _ascend(link)
            most = minimum(_priced_rate(link, prices), most)
        reached.set(reached.value + rate)
        bound.set(bound.value + most)


def _water_filled_rate(H: Matrix, d: Size, budget: Real) -> Real:
    gains = strongest_modes(H, d)[1]
    p = water_filled(d, gains, budget)
    return total(d, lambda l: log2(1 + p[l] * gains[l]))


def _ascend(link: Link) -> tuple[Real, Array]:
    """The rate with every site at its budget, and each site's price: the slope of that rate.

    At the optimum, a site's rows of F point along the gradient. Each step turns them half of the
    way there, which is equally fast at any SNR.
    """
    network, H = link.network, link.direct
    sites = network.sites(link.k)
    amplitude = sqrt(network.budget(link.k) / real(sites))
    F = _unit_sites(link, _start(link))
    prices, rate = vector(sites, lambda _: 0), variable(0)
    change = variable(1)
    with repeat(_STEPS) as while_any:
        active = while_any(change.value > _SETTLED)
        heard = H @ (F * amplitude)
        W = Updated(link.d).add(heard.H, vector(H.rows, lambda _: 1))
        gradient, now = H.H @ W.solve(heard.H).H, W.log2_det()
        change.set(where(active, ratio(abs(now - rate.value), now), 0))
        rate.set(where(active, now, rate.value))
        prices.assign(lambda g: sqrt(network.site_power(gradient, g)), active)
        F.assign(_unit_sites(link, F + _unit_sites(link, gradient)), active)
    return rate.value, prices


def _start(link: Link) -> Matrix:
    """The strongest modes, a little disturbed: of a sparse channel they would be a saddle point."""
    modes, system = strongest_modes(link.direct, link.d)[0], link.network.system
    noise = 0.01 * np.exp(1j * np.arange(system.M * system.d) ** 2)

    def disturbance(m: Size, l: Size) -> Complex:
        place = m * system.d + l
        return Complex(lookup(noise.real, place), lookup(noise.imag, place))

    return modes + Matrix(modes.rows, modes.columns, disturbance)


def _unit_sites(link: Link, F: Matrix) -> Stored:
    """Each site's rows, scaled to the power 1."""
    network, size, F = link.network, link.network.site_size, F.stored()
    for g in each(network.sites(link.k), unroll=False):
        rows = Window(F, g * size, 0, size, link.d)
        rows.assign((rows * ratio(1, sqrt(network.site_power(F, g)))).stored())
    return F


def _priced_rate(link: Link, prices: Array) -> Real:
    """The best rate if the sites may trade power at these prices. Any prices give a bound."""
    network, sites = link.network, link.network.sites(link.k)
    highest = largest(sites, lambda g: prices[g])
    relative = vector(sites, lambda g: maximum(ratio(prices[g], highest), _LEAST_PRICE))
    funds = total(sites, lambda g: relative[g]) * network.budget(link.k) / real(sites)
    amplitudes = vector(link.direct.columns, lambda m: 1 / sqrt(relative[m // network.site_size]))
    return _water_filled_rate(link.direct * amplitudes, link.d, funds)
