"""Minimum sum of mean square errors (Shen, Li, Tao and Wang, 2010)."""

from fairstream.lanes.array import total
from fairstream.lanes.numbers import Real, real
from fairstream.model.network import Link
from fairstream.solvers.lane_loop import Iteration
from fairstream.solvers.mse import Mse, Weighting, plain_errors, summed_errors
from fairstream.solvers.solver import solved_by


def _objective(now: Iteration) -> Real:
    """Minus the sum of the MSEs of all streams."""
    errors = now.by_user(summed_errors)
    return -total(now.network.system.K, lambda k: errors[k])


@solved_by(Mse(can_ramp=True, objective=_objective, leaps_for_several_antennas=False), steps=15_000)
def min_sum_mse(link: Link) -> Weighting:
    """F_k = (Σ_j H_jkᴴ G_j G_jᴴ H_jk + μ I)⁻¹ H_kkᴴ G_k, with the MMSE receivers G."""
    return plain_errors(link, real(1))
