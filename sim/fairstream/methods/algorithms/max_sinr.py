"""Max-SINR with the conventional filter (Gomadam, Cadambe and Jafar, 2011), orthonormalised."""

from fairstream.lanes.matrix import Matrix
from fairstream.lanes.orthogonal import gram_schmidt
from fairstream.model.network import Link
from fairstream.solvers.filters import Filter
from fairstream.solvers.momentum import Momentum
from fairstream.solvers.solver import solved_by


@solved_by(Filter(can_ramp=True, within_rank=True, momentum=Momentum))
def max_sinr(link: Link) -> Matrix:
    """V = GS((B + R)⁻¹ A)."""
    return gram_schmidt(link.mmse_filter)
