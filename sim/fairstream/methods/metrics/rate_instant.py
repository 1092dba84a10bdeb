"""The usual bound for a receiver that knows the estimates."""

import numpy as np

from fairstream.model.design import Design
from fairstream.model.estimated_rates import measured_as_known
from fairstream.model.problem import Problem
from fairstream.plugins.record import always
from fairstream.solvers.user_forms import metric_with


@metric_with(needs_errors=always, is_by_user=True)
def rate_instant(problem: Problem, design: Design) -> np.ndarray:
    """A user's rate behind its filter, on the estimates with their errors as noise (bit/s/Hz)."""
    return problem.data_share * measured_as_known(problem, design).filtered_rates
