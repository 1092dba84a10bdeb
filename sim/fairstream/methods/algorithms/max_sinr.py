"""Max-SINR with the conventional filter (Gomadam, Cadambe and Jafar, 2011), orthonormalised."""

from fairstream.lanes.matrix import Matrix
from fairstream.lanes.orthogonal import gram_schmidt
from fairstream.methods.filters import Filter
from fairstream.methods.momentum import Momentum
from fairstream.methods.solver import solved_by
from fairstream.model.network import Link


@solved_by(Momentum(Filter(can_ramp=True, within_rank=True)))
def max_sinr(link: Link) -> Matrix:
    """V = GS((B + R)⁻¹ A)."""
    return gram_schmidt(link.mmse_filter)
