"""Processor time, without that of tracing and compiling kernels."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from fairstream.lanes.kernel import Kernel

Result = TypeVar("Result")


def timed(function: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    began = _now()
    return function(*arguments), max(_now() - began, 0)


def _now() -> float:
    return time.process_time() - Kernel.compile_seconds
