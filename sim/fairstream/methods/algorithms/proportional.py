"""Proportional fairness: the largest weighted sum of the logarithms of the users' rates."""

from fairstream.lanes.array import Array, total
from fairstream.lanes.functions import TINY, log2, maximum, power, ratio
from fairstream.lanes.numbers import Real, where
from fairstream.methods.mse import Past, Reweighting, Weighting, inverse_errors
from fairstream.methods.solver import solved_by
from fairstream.model.network import Link, Network


def _mean_logarithm(network: Network, rates: Array) -> Real:
    K, weights = network.system.K, network.weights
    whole = total(K, lambda k: weights[k] * log2(maximum(rates[k], TINY)))
    return whole / total(K, lambda k: weights[k])


@solved_by(Reweighting(aim=_mean_logarithm, onto_modes=True), cost=6, steps=15_000)
def proportional(link: Link, past: Past) -> tuple[Weighting, Real]:
    """`wmmse` with the users' weights w_k ← w_k^0.7 (weight_k / rate_k)^0.3."""
    rate = link.rate()
    slope = ratio(link.weight, rate)
    w = where(past.is_cautious, slope, past.w * power(ratio(slope, past.w), 0.3))
    return inverse_errors(link, w), rate
