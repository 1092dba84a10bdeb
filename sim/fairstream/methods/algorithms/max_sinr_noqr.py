"""Max-SINR with the conventional filter (Gomadam, Cadambe and Jafar, 2011)."""

from fairstream.lanes.matrix import Matrix, normalised
from fairstream.model.network import Link
from fairstream.solvers.filters import Filter
from fairstream.solvers.solver import solved_by


@solved_by(Filter(can_ramp=True))
def max_sinr_noqr(link: Link) -> Matrix:
    """V = the normalised columns of (B + R)⁻¹ A."""
    return normalised(link.mmse_filter)
