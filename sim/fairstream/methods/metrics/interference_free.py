"""What no design can beat."""

import numpy as np

from fairstream.model.design import Design
from fairstream.model.problem import Problem
from fairstream.solvers.single_user import rates_alone
from fairstream.solvers.user_forms import metric


@metric
def interference_free(problem: Problem, design: Design) -> np.ndarray:
    """The sum of the rates that users reach alone, water-filling a whole budget (bit/s/Hz)."""
    return rates_alone(problem, design).bound
