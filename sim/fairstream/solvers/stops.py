"""When an algorithm ends, and the values that decide it."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairstream import limits
from fairstream.errors import FairstreamError
from fairstream.lanes.array import Array, total
from fairstream.lanes.functions import log2
from fairstream.lanes.numbers import Real
from fairstream.model.design import Design
from fairstream.model.network import Link, Network, Reception, launch
from fairstream.model.problem import Problem
from fairstream.values import choice, count, number, spell

MAX_ITERATIONS = 50_000
_TIED = 1e-12
NO_STOP = "none"  # the key of an algorithm that does not iterate


def _stream_rate(link: Link) -> Real:
    reception = Reception(link)
    return total(link.d, lambda l: log2(1 + reception.sinr(l)))


def _sinr_gf(link: Link) -> Real:
    reception = Reception(link)
    return total(link.d, lambda l: reception.sinr(l, "gf"))


# One user's share of what each stop watches.
WATCHED: dict[str, Callable[[Link], Real]] = {
    "rate": lambda link: link.designed().rate(),
    "weighted_rate": lambda link: link.designed().rate() * link.weight,
    "stream_rate": _stream_rate,
    "sinr": lambda link: Reception(link).sum_sinr(),
    "sinr_gf": _sinr_gf,
    "leakage": lambda link: Reception(link).sum_leakage(),
}
KINDS = ("iter", *WATCHED, "objective")


@dataclass(frozen=True)
class Stop:
    """`iter=N`, or `KIND=ε` for a value that it watches, or `best(…)` of either.

    >>> str(Stop.parse("Rate = 0.000001")), str(Stop.parse("Best( iter=1e3 )"))
    ('rate=1e-6', 'best(iter=1000)')
    """

    kind: str
    value: float
    cap: int = MAX_ITERATIONS  # a trial that gets this far ends unconverged
    keeps_best: bool = False  # and not the last iterate

    @classmethod
    def parse(cls, text: str, cap: int = MAX_ITERATIONS) -> Stop:
        if inner := re.fullmatch(r"(?i)\s*best\s*\((.*)\)\s*", str(text)):
            return replace(cls.parse(inner[1], cap), keeps_best=True)
        name, equals, value = str(text).partition("=")
        if not equals:
            raise FairstreamError(
                f"cannot read the stop {text!r}. Write iter=50, rate=1e-6, leakage=1e-10 or "
                "best(rate=1e-6), for example."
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

    def watches(self, aim: str) -> str | None:
        """`aim` is what the method maximises."""
        if self.kind != "iter":
            return self.kind
        return aim if self.keeps_best else None

    def __str__(self) -> str:
        value = spell(self.value)
        if 0 < self.value < 0.1:
            value = np.format_float_scientific(self.value, trim="-", exp_digits=1)
        return f"best({self.kind}={value})" if self.keeps_best else f"{self.kind}={value}"


ONCE = Stop("iter", 1)


def reached(kind: str, value: Any, n: Any, now: Any, before: Any) -> Any:
    """Whether the stop holds after `n` iterations. Works on arrays and on lanes alike."""
    if kind == "iter":
        return n >= value
    return (n >= 1) & ((now if kind == "leakage" else abs(now - before)) <= value)


def merit(kind: str, value: Any) -> Any:
    """Of a watched value, so that more is better."""
    return -value if kind == "leakage" else value


def beats(new: Any, old: Any) -> Any:
    """Whether a merit is higher by more than rounding, so that of two equals the first is kept."""
    return new - _TIED * abs(new) > old


def aim_of(is_weighted: bool, design: Design | None = None) -> str:
    """What a method maximises, and so what chooses among its starts."""
    if design is not None and np.isfinite(design.objective).any():
        return "objective"
    return "weighted_rate" if is_weighted else "rate"


def watched(kind: str, problem: Problem, design: Design) -> np.ndarray:
    """[trial]."""
    if kind == "objective":
        return design.objective
    sums = np.zeros(len(problem.H))
    launch(_watch, problem, design, kind, updates=("sum",), sum=sums)
    return sums


def _watch(network: Network, kind: str, sum: Array) -> None:
    for link in network.links():
        sum.set(sum.value + WATCHED[kind](link))
