"""The matched filter, which ignores all interference."""

from fairstream.lanes.eigen import strongest_modes
from fairstream.lanes.matrix import Matrix
from fairstream.methods.lane_loop import directions
from fairstream.model.network import Link


@directions(cost=6)
def eigen(link: Link) -> Matrix:
    """U = the d strongest right singular vectors of the user's own channel."""
    return strongest_modes(link.direct, link.d)[0]
