"""Users' own NumPy functions: load them, call them, and check what they return."""

import hashlib
import sys
import traceback
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from fairstream.errors import FairstreamError, TrialError
from fairstream.model.design import Design
from fairstream.model.system import System
from fairstream.values import nearest

_BUDGET_SLACK = 1e-6


def load(reference: str) -> Any:
    """The object that `file.py:name` names."""
    file, _, name = reference.rpartition(":")
    try:
        source = Path(file).read_bytes()
    except OSError as error:
        raise FairstreamError(f"cannot read {file}: {error.strerror}") from None
    members = vars(_module(Path(file).resolve(), source))
    if name not in members:
        public = [key for key, value in members.items() if callable(value) and key[0] != "_"]
        raise FairstreamError(f"{file} has no {name!r}. {nearest(name, public)}")
    return members[name]


@cache
def _module(path: Path, source: bytes) -> ModuleType:
    # Compiled from the source: Python's bytecode cache can miss an edit within one second.
    module = ModuleType(f"fairstream_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # for the files beside it
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise FairstreamError(f"cannot load {path.name}: {_describe(error, str(path))}") from error
    return module


def _describe(error: BaseException, file: str | None) -> str:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame[0] == file]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"


def require_equal_users(system: System) -> None:
    if not system.has_equal_users:
        raise FairstreamError(f"your own algorithms and rules need equal users, unlike {system}")


class Plugin:
    """A user's function of arrays whose first axis is the trial."""

    def __init__(self, function: Callable) -> None:
        if not callable(function):
            raise FairstreamError(f"{function!r} is not a function")
        self.function = function
        self.name = getattr(function, "__qualname__", type(function).__name__).split(">.")[-1]

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._call(arguments, slice(None))
        except (Exception, SystemExit) as error:
            file = getattr(getattr(self.function, "__code__", None), "co_filename", None)
            raise TrialError(self.name, self._culprit(arguments), _describe(error, file)) from error

    def filters(self, what: str, value: Any, like: np.ndarray) -> np.ndarray:
        """The returned filters, with unit columns."""
        filters = self._array(what, value, like)
        norms = np.linalg.norm(filters, axis=-2, keepdims=True)
        return filters / np.where(norms > 0, norms, 1)

    def powers(self, value: Any, design: Design) -> np.ndarray:
        powers = self._array("p", value, design.powers)
        self._refuse(powers < 0, "p has a negative power")
        overspent = powers.sum(-1) > design.budget * (1 + _BUDGET_SLACK)
        self._refuse(overspent, f"p overspends a user's budget of {design.budget:g}")
        return powers

    def parts(self, value: Any, *names: str) -> Any:
        if not isinstance(value, tuple | list) or len(value) != len(names):
            raise TrialError(self.name, 0, f"it must return ({', '.join(names)})")
        return value

    def _array(self, what: str, value: Any, like: np.ndarray) -> np.ndarray:
        if not isinstance(value, np.ndarray) or value.shape != like.shape:
            found = f"the shape {value.shape}" if hasattr(value, "shape") else type(value).__name__
            problem = f"{what} must be an array of the shape {like.shape}, but it returned {found}"
            raise TrialError(self.name, 0, problem)
        if not np.can_cast(value.dtype, like.dtype, "same_kind"):
            raise TrialError(self.name, 0, f"{what} must be {like.dtype}, not {value.dtype}")
        self._refuse(~np.isfinite(value), f"{what} has a NaN or an infinity")
        return np.array(value, like.dtype, order="C")

    def _refuse(self, wrong: np.ndarray, problem: str) -> None:
        if wrong.any():
            raise TrialError(self.name, int(np.argwhere(wrong)[0, 0]), problem)

    def _call(self, arguments: tuple, trials: slice) -> Any:
        # Copies, so that a function that writes to its arguments spoils no other result.
        return self.function(
            *(x[trials].copy() if isinstance(x, np.ndarray) else x for x in arguments)
        )

    def _culprit(self, arguments: tuple) -> int:
        """The first trial that raises, by bisection."""
        low, high = 0, len(arguments[0])
        while high - low > 1:
            middle = (low + high) // 2
            try:
                self._call(arguments, slice(low, middle))
                low = middle
            except (Exception, SystemExit):
                high = middle
        return low
