"""Timing side by side, and a row of the table."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from time import perf_counter
from typing import NamedTuple

Runner = Callable[[], float]  # it returns how many units of work it did


class Row(NamedTuple):
    work: str
    value: float
    unit: str
    basis: str  # the measurements behind the value

    def __str__(self) -> str:
        return f"| {self.work} | {figure(self.value)}{self.unit} | {self.basis} |"


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def ratio(work: str, ours: float, theirs: float) -> Row:
    return Row(work, ours / theirs, " ×", f"{figure(ours)} s against {figure(theirs)} s")


def race(
    repeats: int, clock: Callable[[], float] = perf_counter, /, **runners: Runner
) -> dict[str, float]:
    """The least seconds per unit of work of each runner.

    They take turns, so that a busy spell of the machine falls on all of them. The first turn
    compiles and fills caches, and does not count.
    """
    times: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(repeats + 1):
        for name, run in runners.items():
            start = clock()
            units = run()
            times[name].append((clock() - start) / units)
    return {name: min(turns[1:]) for name, turns in times.items()}


class Usage(NamedTuple):
    seconds: float  # of the processor
    megabytes: float
    elapsed: float
    last_line: str  # that it printed


def measured(*command: str | Path, folder: Path, variables: dict[str, str] | None = None) -> Usage:
    began, environment = perf_counter(), os.environ | (variables or {})
    with TemporaryFile() as log:
        process = subprocess.Popen(
            [sys.executable, *command], cwd=folder, env=environment, stdout=log, stderr=log
        )
        _, status, usage = os.wait4(process.pid, 0)
        log.seek(0)
        output = log.read().decode()
    if status:
        sys.exit(output)
    seconds, last_line = usage.ru_utime + usage.ru_stime, output.rstrip().rpartition("\n")[2]
    return Usage(seconds, usage.ru_maxrss / 1024, perf_counter() - began, last_line)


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
