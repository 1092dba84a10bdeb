"""What no design can beat."""

import numpy as np

from fairstream.methods.alone import rates_alone
from fairstream.methods.user_forms import metric
from fairstream.model.design import Design
from fairstream.model.problem import Problem


@metric
def interference_free(problem: Problem, design: Design) -> np.ndarray:
    """The sum of the rates that users reach alone, water-filling a whole budget (bit/s/Hz)."""
    return rates_alone(problem, design).bound
