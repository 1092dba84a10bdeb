"""A start for power control."""

from fairstream.methods.lane_loop import one_shot
from fairstream.model.design import Design, assembled
from fairstream.model.problem import Problem


@one_shot(cost=0)
def random_powers(problem: Problem) -> Design:
    """U = U0, and each transmitter spends a uniformly drawn share of its budget."""
    shares = problem.drawing_for("powers").uniform(problem.system.C)[:, problem.transmitter, None]
    return assembled(problem.setting, problem.U0, p=shares * problem.start_powers)
