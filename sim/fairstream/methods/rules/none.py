"""No rule."""

from fairstream.methods.solver import direct_rule
from fairstream.model.design import Design
from fairstream.model.problem import Problem


@direct_rule(cost=0)
def none(problem: Problem, design: Design) -> Design:
    """The design as the algorithm left it."""
    return design
