"""Group filtering by the generalised eigenvalue decomposition, orthonormalised."""

from fairstream.lanes.matrix import Matrix
from fairstream.lanes.orthogonal import gram_schmidt
from fairstream.methods.algorithms.gevd_noqr import gevd_noqr
from fairstream.model.network import Link
from fairstream.solvers.filters import Filter
from fairstream.solvers.solver import solved_by


@solved_by(Filter(within_rank=True, sorts_by_strength=True), steps=4000)
def gevd(link: Link) -> Matrix:
    """V = GS(the generalised eigenvectors of (R, B), largest first)."""
    return gram_schmidt(gevd_noqr(link))
