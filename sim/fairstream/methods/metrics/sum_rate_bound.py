"""What a receiver can reach that knows only the estimate."""

import numpy as np

from fairstream.methods.stops import watched
from fairstream.methods.user_forms import metric
from fairstream.model.design import Design
from fairstream.model.problem import Problem


@metric
def sum_rate_bound(problem: Problem, design: Design) -> np.ndarray:
    """The sum-rate on the channel's mean given the estimate, with its error as noise (bit/s/Hz)."""
    return watched("rate", problem.as_known(), design)
