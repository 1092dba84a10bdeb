"""Max-SINR with the conventional filter (Gomadam, Cadambe and Jafar, 2011), orthonormalised."""

from fairstream.lanes.matrix import Matrix
from fairstream.lanes.orthogonal import gram_schmidt
from fairstream.methods.filters import filter_algorithm
from fairstream.methods.momentum import with_momentum
from fairstream.model.network import Link


@with_momentum()
@filter_algorithm()
def max_sinr(link: Link) -> Matrix:
    """V = GS((B + R)⁻¹ A)."""
    return gram_schmidt(link.mmse_filter)
