"""When an algorithm ends."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fairstream import limits
from fairstream.errors import FairstreamError
from fairstream.model.problem import Problem
from fairstream.values import choice, count, number, spell

KINDS = ("iter", "rate", "sinr", "leakage")
MAX_ITERATIONS = 50_000


@dataclass(frozen=True)
class Stop:
    """`iter=N`, `rate=ε`, `sinr=ε` or `leakage=ε`.

    >>> str(Stop.parse("Rate = 0.000001")), str(Stop.parse("iter=1e3"))
    ('rate=1e-6', 'iter=1000')
    """

    kind: str
    value: float
    cap: int = MAX_ITERATIONS  # a trial that gets this far ends unconverged

    @classmethod
    def parse(cls, text: str, cap: int = MAX_ITERATIONS) -> Stop:
        name, equals, value = str(text).partition("=")
        if not equals:
            raise FairstreamError(
                f"cannot read the stop {text!r}. Write iter=50, rate=1e-6, sinr=1e-6 or "
                "leakage=1e-10."
            )
        kind = choice("stop", name.strip(), KINDS)
        if kind == "iter":
            return cls(kind, count("iter", value.strip(), 0, limits.ITERATIONS), cap)
        return cls(kind, number(kind, value.strip(), 0, 10**6), cap)

    def threshold(self, problem: Problem) -> np.ndarray:
        """[trial]. Leakage counts against the power that an ordinary link delivers."""
        if self.kind == "leakage":
            return self.value * problem.setting.budget * problem.scale()
        return np.full(len(problem.H), self.value, float)

    def __str__(self) -> str:
        if 0 < self.value < 0.1:
            return f"{self.kind}={np.format_float_scientific(self.value, trim='-', exp_digits=1)}"
        return f"{self.kind}={spell(self.value)}"


ONCE = Stop("iter", 1)
NO_STOP = "none"  # the key of an algorithm that does not iterate


def reached(kind: str, value: Any, n: Any, now: Any, before: Any) -> Any:
    """Whether the stop holds after `n` iterations. Works on arrays and on lanes alike."""
    if kind == "iter":
        return n >= value
    return (n >= 1) & ((now if kind == "leakage" else abs(now - before)) <= value)
