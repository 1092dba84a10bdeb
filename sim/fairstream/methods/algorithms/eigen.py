"""The matched filter, which ignores all interference."""

from fairstream.lanes.eigen import strongest_modes
from fairstream.lanes.matrix import Matrix
from fairstream.model.network import Link
from fairstream.solvers.lane_loop import Directions
from fairstream.solvers.solver import solved_by


@solved_by(Directions())
def eigen(link: Link) -> Matrix:
    """U = the d strongest right singular vectors of the user's own channel."""
    return strongest_modes(link.direct, link.d)[0]
