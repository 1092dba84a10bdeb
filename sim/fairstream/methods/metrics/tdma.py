"""What any design should beat."""

import numpy as np

from fairstream.methods.alone import rates_alone
from fairstream.methods.user_forms import metric
from fairstream.model.design import Design
from fairstream.model.problem import Problem


@metric
def tdma(problem: Problem, design: Design) -> np.ndarray:
    """The sum-rate when users take equal turns: the mean of their rates alone (bit/s/Hz)."""
    return rates_alone(problem, design).reached / problem.system.K
