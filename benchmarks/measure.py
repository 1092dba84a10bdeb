"""Timing side by side, and a row of the table."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter


@dataclass(frozen=True)
class Row:
    work: str
    value: float
    target: float
    unit: str
    basis: str  # the measurements behind the value
    at_most: bool = False

    def __str__(self) -> str:
        met = self.value <= self.target if self.at_most else self.value >= self.target
        cells = (
            self.work,
            f"{figure(self.value)}{self.unit}",
            f"{'≤' if self.at_most else '≥'} {self.target:,g}",
            "yes" if met else "**no**",
            self.basis,
        )
        return f"| {' | '.join(cells)} |"


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def race(repeats: int, **runners: Callable[[], float]) -> dict[str, float]:
    """The least seconds per unit of work of each runner, which returns how many units it did.

    They take turns, so that a busy spell of the machine falls on all of them. The first turn
    compiles and fills caches, and does not count.
    """
    times: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(repeats + 1):
        for name, run in runners.items():
            start = perf_counter()
            units = run()
            times[name].append((perf_counter() - start) / units)
    return {name: min(turns[1:]) for name, turns in times.items()}


@contextmanager
def one_core() -> Iterator[None]:
    """Pin this process, and those that it starts, where the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
