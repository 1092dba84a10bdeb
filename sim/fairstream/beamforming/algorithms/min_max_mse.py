"""The least largest of the users' mean square errors."""

from fairstream.beamforming.mse import Weighting, mse_algorithm, plain_errors
from fairstream.lanes.array import total
from fairstream.lanes.functions import power
from fairstream.lanes.matrix import identity
from fairstream.lanes.numbers import Real, real
from fairstream.model.link import Link


@mse_algorithm(cost=5, steps=15_000)
def min_max_mse(link: Link, w: Real) -> Weighting:
    """`min_sum_mse` with W_k = w_k I, and w_k ← w_k MSE_k^0.3 for the mean MSE of k's streams."""
    errors = link.W.inverse_form(identity(link.d))
    mse = total(link.d, lambda l: errors[l, l].re) / real(link.d)
    return plain_errors(link, w * power(mse, 0.3))
