"""The matched filter, which ignores all interference."""

import numpy as np

from fairstream.lanes.matrix import Matrix
from fairstream.model.design import Design
from fairstream.model.network import Link
from fairstream.model.problem import Problem
from fairstream.model.uplink import matched_filters
from fairstream.solvers.directions import Directions, own_modes
from fairstream.solvers.solver import solved_by


def _maximum_ratio(problem: Problem, design: Design) -> np.ndarray:
    return matched_filters(problem, design.precoders)


@solved_by(Directions(own_only=True, array_filter=_maximum_ratio))
def eigen(link: Link) -> Matrix:
    """U = the d strongest right singular vectors of the user's own channel."""
    return own_modes(link)
