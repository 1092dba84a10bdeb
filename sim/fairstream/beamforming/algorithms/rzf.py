"""Regularised zero-forcing."""

from fairstream.beamforming.algorithms.slnr import least_leaking
from fairstream.beamforming.one_shot import directions
from fairstream.lanes.matrix import Matrix
from fairstream.model.link import Link


@directions(cost=10)
def rzf(link: Link) -> Matrix:
    """`slnr` that counts only the leakage to the transmitter's own users."""
    return least_leaking(link, everywhere=False)
