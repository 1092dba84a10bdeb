"""The start itself, which is the floor for every algorithm."""

import numpy as np

from fairstream.model.design import Design, changed
from fairstream.model.problem import Problem
from fairstream.plugins.record import Method
from fairstream.solvers.solver import Precoding, solved_by


class _Random(Precoding):
    def as_start(self, method: Method, problem: Problem, design: Design) -> Design:
        """A single antenna has no direction to choose, so its further starts differ in power.

        Its U0 is only a uniformly drawn phase, which gives the share of the power.
        """
        if problem.system.M > 1 or problem.start_number == 0:
            return design
        turns = np.angle(design.precoders[:, :, 0]) / (2 * np.pi) % 1
        return changed(design, powers=(1 - turns) * design.powers)


@solved_by(_Random(), cost=0)
def random(problem: Problem, start: Design) -> Design:
    """U = U0. With one antenna, that is full power."""
    return start
