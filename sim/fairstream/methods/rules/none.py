"""No rule."""

from fairstream.methods.solver import DirectRule, solved_by
from fairstream.model.design import Design
from fairstream.model.problem import Problem


@solved_by(DirectRule(), cost=0)
def none(problem: Problem, design: Design) -> Design:
    """The design as the algorithm left it."""
    return design
