"""A user's rule, declared with `@fs.rule`."""

from collections.abc import Callable

import numpy as np

from fairstream.fairness.forms import Observer, RuleForm
from fairstream.methods.guard import Guard
from fairstream.methods.record import Method, declares
from fairstream.model.design import Design, changed, copied, put, taken
from fairstream.model.problem import Problem


class OwnRule(RuleForm):
    def run(
        self, method: Method, problem: Problem, design: Design, observe: Observer | None = None
    ) -> Design:
        """It is spared the failed trials."""
        result, sound = copied(design), np.isfinite(design.precoders.sum((1, 2, 3)))
        if sound.any():
            given = taken(design, sound)
            new = self.apply(method, problem.part(sound).drawing_for("rule"), given)
            names = "precoders", "receivers", "powers", "fairness_rounds", "fairness_converged"
            arrays = {name: getattr(new, name) for name in names}
            put(result, sound, changed(given, **arrays))
        return result

    def apply(self, method: Method, problem: Problem, design: Design) -> Design:
        guard = Guard(method, problem)
        F = guard.call(lambda some: method(problem.part(some), taken(design, some)))
        return guard.design(F, problem)


def rule(function: Callable) -> Method[RuleForm]:
    """Declare `f(problem, design, *, parameters)` a fairness rule. It gives F, or a design.

    >>> @rule
    ... def back_off(problem, design, *, share: float = 0.5):
    ...     return design.F * share**0.5
    >>> str(back_off.using(share=0.25))
    'back_off(share=0.25)'
    """
    form: RuleForm = OwnRule()
    return declares("rule", form, cost=200)(function)
