"""Built-in algorithms that do not iterate. Their receivers are MMSE."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fairstream.beamforming.forms import AlgorithmForm, Observer, algorithm_of
from fairstream.beamforming.stop import Stop
from fairstream.methods.lanes import Compiled, for_kernel
from fairstream.methods.record import Method
from fairstream.model.design import Design, assembled, copied
from fairstream.model.network import Network, launch
from fairstream.model.precoding import receive_mmse
from fairstream.model.problem import Problem


class OneShot(AlgorithmForm):
    def run(
        self, method: Method, problem: Problem, stop: Stop, observe: Observer | None = None
    ) -> Design:
        design = copied(self.transmitters(method, problem))
        launch(receive_mmse, problem, design, updates=("V",))
        design.converged = np.isfinite(design.receivers).all((1, 2, 3))
        if observe:
            observe(design)
        return design

    def transmitters(self, method: Method, problem: Problem) -> Design:
        return method(problem)


class Directions(OneShot):
    def transmitters(self, method: Method, problem: Problem) -> Design:
        design, (function, numbers) = (
            assembled(problem.setting, problem.U0.copy()),
            for_kernel(method),
        )
        launch(_point, problem, design, function, updates=("U",), **numbers)
        return design


def _point(network: Network, function: Compiled, **numbers: Any) -> None:
    directions = function.bound(numbers)
    for link in network.links():
        link.U.assign(directions(link))


def one_shot(**abilities: Any) -> Callable[[Callable], Method[AlgorithmForm]]:
    """For `f(problem)`, which gives a design without receivers."""
    return algorithm_of(OneShot(), iterates=False, **abilities)


def directions(**abilities: Any) -> Callable[[Callable], Method[AlgorithmForm]]:
    """For `f(link)` on lanes, which gives a user's U. Each budget is split equally."""
    return algorithm_of(Directions(), iterates=False, **abilities)
