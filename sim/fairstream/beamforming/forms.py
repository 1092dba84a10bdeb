"""How algorithms are run, and what all that iterate have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from fairstream.beamforming.stop import ONCE, Stop
from fairstream.errors import FairstreamError
from fairstream.methods.parameters import Another
from fairstream.methods.record import Method, declares
from fairstream.model.design import Design
from fairstream.model.problem import Problem
from fairstream.model.system import System

Observer = Callable[[Design], None]


@dataclass(frozen=True)
class AlgorithmForm:
    def run(
        self, method: Method, problem: Problem, stop: Stop, observe: Observer | None = None
    ) -> Design:
        """From the problem's start to the stop. The observer sees the start and each iteration."""
        raise NotImplementedError

    def transmitters(self, method: Method, problem: Problem) -> Design:
        """As the start of another algorithm, which needs no receivers."""
        return self.run(method, problem, ONCE)


def algorithm_of(
    form: AlgorithmForm,
    *,
    iterates: bool = True,
    shares: tuple[Callable, ...] = (),
    demands: tuple[Callable, ...] = (),
    **abilities: Any,
) -> Callable[[Callable], Method[AlgorithmForm]]:
    if iterates:
        shares, demands = (*shares, _start), (*demands, _start_does_not_iterate)
    return declares(
        "algorithm", form, iterates=iterates, shares=shares, demands=demands, **abilities
    )


def _start(*, start: Annotated[Any, Another("algorithm")] = "random") -> None:
    """An algorithm that does not iterate gives the first precoders."""


def _start_does_not_iterate(method: Method, system: System, trials: int) -> None:
    if (start := method.values["start"]).iterates:
        raise FairstreamError(
            f"start= takes an algorithm that does not iterate, such as eigen, unlike {start.name}"
        )
