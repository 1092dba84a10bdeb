"""Max-SINR that ignores a user's own other streams (the paper's eq. 4)."""

from fairstream.lanes.matrix import Matrix, normalised
from fairstream.model.network import Link
from fairstream.solvers.filters import Filter
from fairstream.solvers.solver import solved_by


@solved_by(Filter(can_ramp=True))
def max_sinr_modified_noqr(link: Link) -> Matrix:
    """V = the normalised columns of B⁻¹ A."""
    return normalised(link.B.solve(link.A))
