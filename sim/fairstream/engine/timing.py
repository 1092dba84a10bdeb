"""The processor time of a method: with that of its workers, and without one-off compiling."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import psutil

from fairstream.errors import FairstreamError
from fairstream.lanes.kernel import Kernel
from fairstream.model.problem import Draw
from fairstream.plugins.guard import quietly
from fairstream.plugins.record import Method

Result = TypeVar("Result")

# These compile again for each size of batch.
_COMPILING_LIBRARIES = "jax", "tensorflow", "torch._dynamo"


def timed(method: Method, function: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    began = _now(method.is_users)
    result = function(*arguments)
    return result, max(_now(method.is_users) - began, 0)


class WarmUp:
    """Calls a user's method once outside its time, in which it may import, load and compile."""

    def __init__(self) -> None:
        self._done: set[tuple] = set()

    def __call__(self, method: Method, batch: Draw, call: Callable[[slice], Any]) -> None:
        if method.is_users:
            self._once((method, batch.system), call, slice(batch.samples))
            if any(name in sys.modules for name in _COMPILING_LIBRARIES):
                self._once((method, batch.system, len(batch.trials)), call, slice(None))

    def _once(self, key: tuple, call: Callable[[slice], Any], trials: slice) -> None:
        if key not in self._done:
            self._done.add(key)
            with quietly(), suppress(FairstreamError):  # the timed call will say what is wrong
                call(trials)


def _now(with_workers: bool) -> float:
    seconds = time.process_time() - Kernel.compile_seconds
    if with_workers:
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                seconds += sum(child.cpu_times()[:4])
        seconds += os.times().children_user + os.times().children_system  # of those that ended
    return seconds
