"""Max-SINR that ignores a user's own other streams (the paper's eq. 4)."""

from fairstream.lanes.matrix import Matrix, normalised
from fairstream.model.network import Link


def receive(link: Link) -> Matrix:
    """V = the normalised columns of B⁻¹ A."""
    return normalised(link.B.solve(link.A))
