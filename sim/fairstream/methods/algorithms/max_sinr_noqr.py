"""Max-SINR with the conventional filter (Gomadam, Cadambe and Jafar, 2011)."""

from fairstream.lanes.matrix import Matrix, normalised
from fairstream.methods.filters import Filter
from fairstream.methods.solver import solved_by
from fairstream.model.network import Link


@solved_by(Filter(can_ramp=True))
def max_sinr_noqr(link: Link) -> Matrix:
    """V = the normalised columns of (B + R)⁻¹ A."""
    return normalised(link.mmse_filter)
