"""A start for power control."""

from fairstream.model.design import Design, changed
from fairstream.model.problem import Problem
from fairstream.solvers.solver import Precoding, solved_by


@solved_by(Precoding(), cost=0)
def random_powers(problem: Problem, start: Design) -> Design:
    """U = U0, and each transmitter spends a uniformly drawn share of its budget."""
    shares = problem.drawing_for("powers").uniform(problem.system.C)[:, problem.transmitter, None]
    return changed(start, powers=shares * start.powers)
