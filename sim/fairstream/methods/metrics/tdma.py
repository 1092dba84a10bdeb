"""What any design should beat."""

import numpy as np

from fairstream.model.design import Design
from fairstream.model.problem import Problem
from fairstream.solvers.single_user import rates_alone
from fairstream.solvers.user_forms import metric


@metric
def tdma(problem: Problem, design: Design) -> np.ndarray:
    """The sum-rate when users take equal turns: the mean of their rates alone (bit/s/Hz)."""
    return rates_alone(problem, design).reached / problem.system.K
