"""Max-SINR with the conventional filter (Gomadam, Cadambe and Jafar, 2011), orthonormalised."""

from fairstream.lanes.matrix import Matrix
from fairstream.lanes.orthogonal import gram_schmidt
from fairstream.model.network import Link


def receive(link: Link) -> Matrix:
    """V = GS((B + R)⁻¹ A)."""
    return gram_schmidt(link.mmse_filter())
