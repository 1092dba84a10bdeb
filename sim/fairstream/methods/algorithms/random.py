"""No design at all."""

from fairstream.methods.solver import Precoding, solved_by
from fairstream.model.design import Design
from fairstream.model.problem import Problem


@solved_by(Precoding(), cost=0)
def random(problem: Problem, start: Design) -> Design:
    """U = U0. With one antenna, that is full power."""
    return start
