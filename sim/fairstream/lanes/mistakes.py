"""Mistakes in a kernel, and the line of its author that made them."""

import linecache
import sys
from collections.abc import Callable
from types import FrameType
from typing import NoReturn

Line = tuple[str, int]  # a file, and a line in it


class KernelError(Exception):
    """A kernel asks for something that would give wrong numbers."""

    def __init__(self, problem: str, line: Line | None = None) -> None:
        file, number = line or authors_line()
        source = linecache.getline(file, number).strip()
        super().__init__(f"{file}:{number}: {problem}" + f"\n    {source}" * bool(source))


def is_authors(frame: FrameType) -> bool:
    return not frame.f_globals.get("__name__", "").startswith(("fairstream.lanes.", "contextlib"))


def authors_line() -> Line:
    frame = sys._getframe(1)
    while frame.f_back and not is_authors(frame):
        frame = frame.f_back
    return frame.f_code.co_filename, frame.f_lineno


def refusing(problem: str) -> Callable[..., NoReturn]:
    """A method that Python would otherwise answer by itself, and wrongly."""

    def refuse(*_: object) -> NoReturn:
        raise KernelError(problem)

    return refuse
