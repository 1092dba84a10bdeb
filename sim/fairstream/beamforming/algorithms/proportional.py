"""Proportional fairness: the largest weighted sum of the logarithms of the users' rates."""

from fairstream.beamforming.mse import Weighting, inverse_errors, mse_algorithm
from fairstream.lanes.functions import power, ratio
from fairstream.lanes.numbers import Real
from fairstream.model.link import Link


@mse_algorithm(onto_modes=True, cost=6, steps=15_000)
def proportional(link: Link, w: Real) -> Weighting:
    """`wmmse` with the users' weights w_k ← w_k^0.7 (weight_k / rate_k)^0.3."""
    return inverse_errors(link, w * power(ratio(link.weight, link.rate() * w), 0.3))
