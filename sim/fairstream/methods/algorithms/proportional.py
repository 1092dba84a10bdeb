"""Proportional fairness: the largest weighted sum of the logarithms of the users' rates."""

import math

from fairstream.lanes.array import Array, total
from fairstream.lanes.functions import TINY, log2, maximum, power, ratio
from fairstream.lanes.numbers import Real, where
from fairstream.model.network import Link, Network
from fairstream.solvers.lane_loop import Iteration
from fairstream.solvers.mse import Past, Reweighting, Weighting, inverse_errors
from fairstream.solvers.solver import solved_by


def _summed_logarithms(network: Network, rates: Array) -> Real:
    return total(network.system.K, lambda k: network.weights[k] * log2(maximum(rates[k], TINY)))


def _mean_logarithm(network: Network, rates: Array) -> Real:
    whole_weight = total(network.system.K, lambda k: network.weights[k])
    return _summed_logarithms(network, rates) / whole_weight


def _objective(now: Iteration) -> Real:
    """Σ weight_k ln(rate_k)."""
    return _summed_logarithms(now.network, now.by_user(Link.rate)) * math.log(2)


@solved_by(Reweighting(aim=_mean_logarithm, objective=_objective, onto_modes=True), steps=15_000)
def proportional(link: Link, past: Past) -> tuple[Weighting, Real]:
    """`wmmse` with the users' weights w_k ← w_k^0.7 (weight_k / rate_k)^0.3."""
    rate = link.rate()
    slope = ratio(link.weight, rate)
    w = where(past.is_cautious, slope, past.w * power(ratio(slope, past.w), 0.3))
    return inverse_errors(link, w), rate
