"""Max-SINR that ignores a user's own other streams (the paper's eq. 4), orthonormalised."""

from fairstream.lanes.matrix import Matrix
from fairstream.lanes.orthogonal import gram_schmidt
from fairstream.model.network import Link
from fairstream.solvers.filters import Filter
from fairstream.solvers.solver import solved_by


@solved_by(Filter(can_ramp=True, within_rank=True))
def max_sinr_modified(link: Link) -> Matrix:
    """V = GS(B⁻¹ A)."""
    return gram_schmidt(link.B.solve(link.A))
