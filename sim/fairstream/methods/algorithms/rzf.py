"""Regularised zero-forcing."""

from fairstream.lanes.matrix import Matrix
from fairstream.methods.algorithms.slnr import inverted, least_leaking
from fairstream.model.network import Link
from fairstream.solvers.lane_loop import Directions
from fairstream.solvers.solver import solved_by


@solved_by(Directions(lambda problem: inverted(problem, everywhere=False, noise=1)))
def rzf(link: Link) -> Matrix:
    """`slnr` that counts only the leakage to the transmitter's own users."""
    return least_leaking(link, everywhere=False)
