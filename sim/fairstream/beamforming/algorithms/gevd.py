"""Group filtering by the generalised eigenvalue decomposition, orthonormalised."""

from fairstream.beamforming.algorithms import gevd_noqr
from fairstream.lanes.matrix import Matrix
from fairstream.lanes.orthogonal import gram_schmidt
from fairstream.model.network import Link


def receive(link: Link) -> Matrix:
    """V = GS(the generalised eigenvectors of (R, B), largest first)."""
    return gram_schmidt(gevd_noqr.receive(link))
