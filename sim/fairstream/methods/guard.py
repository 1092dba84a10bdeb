"""Call a method that we did not write, and check what it gives. A fault names it and the trial."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from fairstream.errors import FairstreamError, TrialError
from fairstream.methods.record import Method
from fairstream.methods.user_files import describe
from fairstream.model.design import STATUS, Design, changed, design_of, fills_padding
from fairstream.model.problem import Draw, Problem
from fairstream.model.system import System
from fairstream.processes import doing

Result = TypeVar("Result")
Trials = np.ndarray  # positions in a batch


def require_plain_system(method: Method, system: System, trials: int) -> None:
    if system.shares_transmitters or not system.has_equal_users:
        raise FairstreamError(
            f"{method.name} is undecorated, and such functions need equal users with a transmitter "
            f"each, unlike {system}. Declare it with @fs.{method.role}."
        )


def require_plain_call(method: Method, function: Callable, *arguments: str) -> None:
    try:
        inspect.signature(function).bind_partial(*arguments)
    except TypeError:
        raise FairstreamError(
            f"{method.name} must take ({', '.join(arguments)}), or be declared with "
            f"@fs.{method.role}"
        ) from None
    except ValueError:  # compiled functions have no signature
        pass


class Guard:
    def __init__(self, method: Method, batch: Draw, name: str | None = None) -> None:
        self.method, self.trials, self.name = method, batch.trials, name or str(method)

    def call(self, attempt: Callable[[Trials], Result]) -> Result:
        """`attempt` runs the method on some trials. It must copy what it hands over."""
        with self.blaming(attempt):
            return attempt(np.arange(len(self.trials)))

    @contextmanager
    def blaming(self, attempt: Callable[[Trials], Any]) -> Iterator[None]:
        """If the block raises, find by bisection the first trial on which `attempt` does."""
        with self.method.scope(), doing(self.name):
            try:
                yield
            except (Exception, SystemExit) as error:
                low, high = 0, len(self.trials)
                while high - low > 1:
                    middle = (low + high) // 2
                    try:
                        attempt(np.arange(low, middle))
                        low = middle
                    except (Exception, SystemExit):
                        high = middle
                raise self.fault(describe(error), low) from error

    def fault(self, problem: str, position: int = 0) -> TrialError:
        return TrialError(self.name, int(self.trials[position]) if len(self.trials) else 0, problem)

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        if wrong.any():
            raise self.fault(problem, int(np.argwhere(wrong)[0, 0]))

    def shaped(self, what: str, value: Any, shape: tuple[int, ...], kind: type) -> np.ndarray:
        """A copy of the value, which is an array of NumPy or of another library."""
        if np.ma.is_masked(value):
            raise self.fault(f"{what} has masked entries, which only a metric may have")
        try:
            array = np.asarray(value) if np.ndim(value) else None
        except Exception as error:
            raise self.fault(f"{what} is no array: {describe(error)}") from error
        if array is None or array.shape != shape:
            found = type(value).__name__ if array is None else f"the shape {array.shape}"
            raise self.fault(f"{what} must be an array of the shape {shape}, but it gave {found}")
        if not np.can_cast(array.dtype, kind, "same_kind"):
            raise self.fault(f"{what} must be {kind.__name__}, not {array.dtype}")
        return np.array(array, kind, order="C")

    def array(self, what: str, value: Any, shape: tuple[int, ...], kind: type) -> np.ndarray:
        array = self.shaped(what, value, (len(self.trials), *shape), kind)
        self.refuse(~np.isfinite(array), f"{what} has a NaN or an infinity")
        return array

    def parts(self, value: Any, *names: str) -> Any:
        if not isinstance(value, tuple | list) or len(value) != len(names):
            raise self.fault(f"it must return ({', '.join(names)})")
        return value

    def filters(self, what: str, value: Any, like: np.ndarray) -> np.ndarray:
        """With unit columns."""
        filters = self.array(what, value, like.shape[1:], complex)
        norms = np.linalg.norm(filters, axis=-2, keepdims=True)
        return filters / np.where(norms > 0, norms, 1)

    def powers(self, value: Any, problem: Problem, what: str = "p") -> np.ndarray:
        powers = self.array(what, value, problem.system.stream_mask.shape, float)
        self.refuse(powers < 0, f"{what} has a negative power")
        for t, c in np.argwhere(problem.setting.overspent(powers))[:1]:
            spent = problem.system.by_transmitter(powers[t].sum(-1))[c]
            raise self.fault(
                f"{what} overspends: transmitter {c + 1} sends {spent:.7g}, and its budget is "
                f"{problem.budgets[c]:.7g}",
                t,
            )
        return powers

    def design(self, value: Any, problem: Problem) -> Design:
        """From F or from a Design."""
        system, is_whole = problem.system, isinstance(value, Design)
        F = self.array("F", value.F if is_whole else value, system.precoder_mask.shape, complex)
        stray = fills_padding(problem.setting, F)
        self.refuse(stray, f"F must be zero where a user of {system} has no antenna or stream")
        design = design_of(problem, F * system.precoder_mask)
        self.powers(design.powers, problem, "F")
        if not is_whole:
            return design
        V = self.filters("V", value.receivers, design.receivers)
        status = {name: np.array(getattr(value, name)) for name in STATUS}
        return changed(design, receivers=V, **status)
