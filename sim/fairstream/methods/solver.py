"""How algorithms are run, and what all that iterate have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.methods.catalogue import another
from fairstream.methods.record import Method, declares
from fairstream.methods.stops import ONCE, Stop
from fairstream.model.design import Design, changed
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
    requires: tuple[Callable, ...] = (),
    **abilities: Any,
) -> Callable[[Callable], Method[AlgorithmForm]]:
    if iterates:
        shares, requires = (*shares, _start), (*requires, _start_does_not_iterate)
    return declares(
        "algorithm", form, iterates=iterates, shares=shares, requires=requires, **abilities
    )


def _start(*, start: Annotated[Any, another("algorithm")] = "random") -> None:
    """An algorithm that does not iterate gives the first precoders."""


def _start_does_not_iterate(method: Method, system: System, trials: int) -> None:
    if (start := method.values["start"]).iterates:
        raise FairstreamError(
            f"start= takes an algorithm that does not iterate, such as eigen, unlike {start.name}"
        )


# Is given each step's design, and the constants of its contraction where the rule knows them.
RuleObserver = Callable[[Design, tuple[float, ...] | None], None]


@dataclass(frozen=True)
class RuleForm:
    # From the metrics and the rule's parameters, which users have reached its target.
    met: Callable[..., np.ndarray] | None = None
    is_a_step: bool = False  # it keeps nothing between steps, so an algorithm can interleave them

    def run(
        self, method: Method, problem: Problem, design: Design, observe: RuleObserver | None = None
    ) -> Design:
        return method(problem, design)


def with_verdict(design: Design, rounds: np.ndarray, converged: np.ndarray) -> Design:
    """From a kernel's counters."""
    return changed(design, fairness_rounds=rounds.astype(int), fairness_converged=converged > 0)


def direct_rule(**abilities: Any) -> Callable[[Callable], Method[RuleForm]]:
    """For `f(problem, design)`, which gives the new design."""
    return declares("rule", RuleForm(), **abilities)
