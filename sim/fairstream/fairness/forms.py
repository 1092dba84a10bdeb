"""How rules are run, and the rules that are one function of the whole batch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairstream.methods.record import Method, declares
from fairstream.model.design import Design, changed
from fairstream.model.problem import Problem

# Is given each step's design, and the constants of its contraction where the rule knows them.
Observer = Callable[[Design, tuple[float, ...] | None], None]


@dataclass(frozen=True)
class RuleForm:
    # From the metrics and the rule's parameters, which users have reached its target.
    met: Callable[..., np.ndarray] | None = None
    is_a_step: bool = False  # it keeps nothing between steps, so an algorithm can interleave them

    def run(
        self, method: Method, problem: Problem, design: Design, observe: Observer | None = None
    ) -> Design:
        return method(problem, design)


def with_verdict(design: Design, rounds: np.ndarray, converged: np.ndarray) -> Design:
    """From a kernel's counters."""
    return changed(design, fairness_rounds=rounds.astype(int), fairness_converged=converged > 0)


def direct_rule(**abilities: Any) -> Callable[[Callable], Method[RuleForm]]:
    """For `f(problem, design)`, which gives the new design."""
    return declares("rule", RuleForm(), **abilities)
