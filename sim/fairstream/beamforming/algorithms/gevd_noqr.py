"""Group filtering by the generalised eigenvalue decomposition."""

from fairstream.lanes.matrix import Matrix
from fairstream.lanes.orthogonal import fixed_phase
from fairstream.model.network import Link


def receive(link: Link) -> Matrix:
    """V = the generalised eigenvectors of (R, B), largest first, which are B⁻¹ A √P Q."""
    return fixed_phase(link.B.solve(link.signal) @ link.modes())
