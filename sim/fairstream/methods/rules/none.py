"""No rule."""

from fairstream.model.design import Design
from fairstream.model.problem import Problem
from fairstream.solvers.solver import DirectRule, solved_by


@solved_by(DirectRule(), cost=0)
def none(problem: Problem, design: Design) -> Design:
    """The design as the algorithm left it."""
    return design
