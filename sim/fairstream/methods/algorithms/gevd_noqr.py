"""Group filtering by the generalised eigenvalue decomposition."""

from fairstream.lanes.matrix import Matrix
from fairstream.lanes.orthogonal import fixed_phase
from fairstream.model.network import Link
from fairstream.solvers.filters import Filter
from fairstream.solvers.solver import solved_by


@solved_by(Filter(within_rank=True, sorts_by_strength=True), steps=4000)
def gevd_noqr(link: Link) -> Matrix:
    """V = the generalised eigenvectors of (R, B), largest first, which are B⁻¹ A √P Q."""
    return fixed_phase(link.B.solve(link.signal) @ link.modes())
