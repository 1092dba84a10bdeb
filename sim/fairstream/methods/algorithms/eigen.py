"""The matched filter, which ignores all interference."""

from fairstream.lanes.eigen import strongest_modes
from fairstream.lanes.matrix import Matrix
from fairstream.methods.lane_loop import Directions
from fairstream.methods.solver import solved_by
from fairstream.model.network import Link


@solved_by(Directions(), cost=6)
def eigen(link: Link) -> Matrix:
    """U = the d strongest right singular vectors of the user's own channel."""
    return strongest_modes(link.direct, link.d)[0]
