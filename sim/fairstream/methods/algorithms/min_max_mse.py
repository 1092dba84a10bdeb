"""The least largest of the users' mean square errors."""

from fairstream.lanes.array import Array, largest, total
from fairstream.lanes.functions import log2, power, ratio
from fairstream.lanes.matrix import identity, inner_product
from fairstream.lanes.numbers import Real, real, where
from fairstream.model.network import Link, Network
from fairstream.solvers.lane_loop import Iteration
from fairstream.solvers.mse import Past, Reweighting, Weighting, plain_errors, summed_errors
from fairstream.solvers.solver import solved_by


def _least(network: Network, scores: Array) -> Real:
    return -log2(largest(network.system.K, lambda k: ratio(1, scores[k])))


def _objective(now: Iteration) -> Real:
    """Minus the worst mean MSE of a user. One without any channel does not count."""
    errors = now.by_user(
        lambda link: where(link.direct_energy() > 0, summed_errors(link) / real(link.d), 0)
    )
    K = now.network.system.K
    return 0 * total(K, lambda k: errors[k]) - largest(K, lambda k: errors[k])  # keeps a NaN


@solved_by(
    Reweighting(aim=_least, objective=_objective, leaps_for_several_antennas=False),
    steps=15_000,
)
def min_max_mse(link: Link, past: Past) -> tuple[Weighting, Real]:
    """`min_sum_mse` with W_k = w_k I, and w_k ← w_k MSE_k^0.3 for the mean MSE of k's streams."""
    errors = link.W.solve(identity(link.d))
    # The score is 1 − MSE, in a form that does not cancel.
    mse, score = (inner_product(errors, X) / real(link.d) for X in (identity(link.d), link.gain))
    cautious = power(ratio(mse, score), 0.1) * power(ratio(past.score, score), 1.3)
    return plain_errors(link, past.w * where(past.is_cautious, cautious, power(mse, 0.3))), score
