"""Regularised zero-forcing."""

from functools import partial

import numpy as np

from fairstream.lanes.matrix import Matrix
from fairstream.methods.algorithms.slnr import by_inversion, least_leaking
from fairstream.model.design import Design
from fairstream.model.network import Link
from fairstream.model.problem import Problem
from fairstream.model.uplink import regularised_filters
from fairstream.solvers.directions import Directions
from fairstream.solvers.solver import solved_by


def array_filter(problem: Problem, design: Design) -> np.ndarray:
    return regularised_filters(problem, design.precoders, design.powers, everyone=False)


@solved_by(Directions(partial(by_inversion, everywhere=False, noise=1), array_filter=array_filter))
def rzf(link: Link) -> Matrix:
    """`slnr` that counts only the leakage to the transmitter's own users."""
    return least_leaking(link, everywhere=False)
