"""What a receiver can reach that knows only the estimate."""

import numpy as np

from fairstream.model.design import Design
from fairstream.model.estimated_rates import measured_as_known
from fairstream.model.problem import Problem
from fairstream.plugins.record import always
from fairstream.solvers.user_forms import metric_with


@metric_with(needs_errors=always)
def sum_rate_bound(problem: Problem, design: Design) -> np.ndarray:
    """The sum-rate on the channel's mean given the estimate, with its error as noise (bit/s/Hz)."""
    return measured_as_known(problem, design).sum_rate
