"""No design at all."""

from fairstream.methods.lane_loop import one_shot
from fairstream.model.design import Design, assembled
from fairstream.model.problem import Problem


@one_shot(cost=0)
def random(problem: Problem) -> Design:
    """U = U0. With one antenna, that is full power."""
    return assembled(problem.setting, problem.U0)
