"""Call a method that we did not write, and check what it gives. A fault names it and the trial."""

from __future__ import annotations

import io
import sys
import warnings
from bdb import BdbQuit
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout
from typing import Any, TypeVar

import numpy as np

from fairstream.errors import TrialError
from fairstream.model.design import (
    STATUS,
    Design,
    changed,
    design_of,
    fills_padding,
    overspender,
    split,
)
from fairstream.model.problem import Draw, Problem
from fairstream.model.setting import SLACK
from fairstream.plugins.record import Method
from fairstream.plugins.user_files import describe
from fairstream.processes import doing
from fairstream.values import nearest

Result = TypeVar("Result")
Trials = np.ndarray  # positions in a batch

_FORGIVEN = 1e-3  # of a budget: what a solver's tolerance or half precision may overspend


class Reported(Design):
    """What `problem.design` makes: a design, with what its method said of each trial."""

    def __init__(
        self, design: Design, F: np.ndarray, failed: Trials, ends: Trials, has_objective: bool
    ) -> None:
        vars(self).update(vars(design))
        self.given = F  # with whatever stands in the padding
        self.failed, self.ends, self.has_objective = failed, ends, has_objective


class Guard:
    def __init__(self, method: Method | str, batch: Draw, name: str | None = None) -> None:
        self.batch, self.trials, self.name = batch, batch.trials, name or str(method)
        self.scope = nullcontext if isinstance(method, str) else method.scope
        self.iteration: int | None = None

    def call(self, attempt: Callable[[Trials], Result]) -> Result:
        """`attempt` runs the method on some trials. It must copy what it hands over."""
        with self.blaming(attempt):
            return attempt(np.arange(len(self.trials)))

    @contextmanager
    def blaming(self, attempt: Callable[[Trials], Any]) -> Iterator[None]:
        """If the block raises, find the first trial on which `attempt` does."""
        with self.scope(), doing(self.name, is_users=True):
            try:
                yield
            except BdbQuit:
                raise
            except (Exception, SystemExit) as error:
                if isinstance(error, TrialError) and error.args[0] == self.name:
                    raise  # from problem.design, which has named the trial
                raise self.fault(describe(error), self._first_to_fail(attempt)) from error

    def _first_to_fail(self, attempt: Callable[[Trials], Any]) -> int:
        samples = self.batch.samples
        low, high = 0, len(self.trials) // samples
        with quietly():
            while high - low > 1:
                middle = (low + high) // 2
                try:
                    attempt(np.arange(low * samples, middle * samples))
                    low = middle
                except (Exception, SystemExit):
                    high = middle
        return low * samples

    def fault(self, problem: str, position: int = 0) -> TrialError:
        trial = self.batch.trial_at(position) if len(self.trials) else 0
        if self.iteration is not None:
            problem = f"{problem}, in iteration {self.iteration}"
        return TrialError(self.name, trial, problem)

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        if wrong.any():
            raise self.fault(problem, int(np.argwhere(wrong)[0, 0]))

    def as_array(self, what: str, value: Any) -> np.ndarray:
        """The value is an array of NumPy or of another library."""
        if np.ma.is_masked(value):
            raise self.fault(f"{what} has masked entries, which only a metric may have")
        try:
            return np.asarray(value)
        except Exception as error:
            raise self.fault(f"{what} is not an array: {describe(error)}") from error

    def shaped(self, what: str, value: Any, shape: tuple[int, ...], kind: type) -> np.ndarray:
        """A copy of the value."""
        array = self.as_array(what, value)
        if array.shape != shape:
            found = f"the shape {array.shape}" if array.ndim else type(value).__name__
            raise self.fault(f"{what} must be an array of the shape {shape}, but it gave {found}")
        if not np.can_cast(array.dtype, kind, "same_kind"):
            raise self.fault(f"{what} must be {kind.__name__}, not {array.dtype}")
        return np.array(array, kind, order="C")

    def array(self, what: str, value: Any, shape: tuple[int, ...], kind: type) -> np.ndarray:
        """[trial, *shape], and finite."""
        array = self.shaped(what, value, (len(self.trials), *shape), kind)
        self.refuse(~np.isfinite(array), f"{what} has a NaN or an infinity")
        return array

    def by_trial(self, what: str, value: Any, kind: type, default: Any) -> np.ndarray:
        """One value may stand for all trials."""
        array = self.as_array(what, default if value is None else value)
        if not array.ndim:
            array = np.full(len(self.trials), array)
        if kind is int and array.dtype.kind == "f" and (array == array.round()).all():
            array = array.astype(int)
        return self.shaped(what, array, (len(self.trials),), kind)

    def further_array(self, name: Any, value: Any) -> np.ndarray:
        """A copy of a side array or a design variable. It may have any shape within a trial."""
        if not isinstance(name, str) or not name.isidentifier():
            raise self.fault(f"{name!r} cannot name an array. Use letters, digits and _.")
        array = self.as_array(name, value)
        if array.shape[:1] != self.trials.shape:
            raise self.fault(
                f"the first axis of {name} must be the {len(self.trials)} trials, but it has the "
                f"shape {array.shape}"
            )
        if array.dtype.kind not in "biufc":
            raise self.fault(f"{name} must hold numbers, not {array.dtype}")
        return np.array(array, order="C")

    def parts(self, value: Any, *names: str) -> Any:
        if not isinstance(value, tuple | list) or len(value) != len(names):
            raise self.fault(f"it must return ({', '.join(names)})")
        return value

    def require_keys(self, given: Mapping, required: Sequence[str], optional: list[str]) -> None:
        known = [*required, *optional]
        for key in given:
            if key not in known:
                raise self.fault(
                    f"its mapping has the unknown key {key!r}. {nearest(str(key), known)}"
                )
        if missing := [key for key in required if key not in given]:
            raise self.fault(f"its mapping needs the key {missing[0]}")

    def filters(self, what: str, value: Any, like: np.ndarray) -> np.ndarray:
        """The checked filters, scaled to unit columns."""
        filters = self.array(what, value, like.shape[1:], complex)
        norms = np.linalg.norm(filters, axis=-2, keepdims=True)
        return filters / np.where(norms > 0, norms, 1)

    def scale_to_budgets(self, F: np.ndarray, problem: Problem) -> np.ndarray:
        """Scale F in place where it overspends a little. Gives its earlier share of each budget."""
        loads = problem.setting.loads(F)
        if not loads.max(initial=0) <= 1 + SLACK:
            F /= np.sqrt(self._excess(loads, problem))[:, :, None, None]
        return loads

    def _excess(self, loads: np.ndarray, problem: Problem) -> np.ndarray:
        """[trial, user]: what to divide powers by."""
        is_slight = (loads > 1 + SLACK) & (loads <= 1 + _FORGIVEN)
        if is_slight.any():
            name = self.name.partition("(")[0]
            message = (
                f"{name} exceeds a budget by at most {_FORGIVEN:.1%}, and is scaled down to it"
            )
            warnings.warn(message, stacklevel=1)
        return np.where(is_slight, loads, 1)[:, problem.transmitter]

    def _refuse_overspending(self, what: str, loads: np.ndarray, problem: Problem) -> None:
        if (over := loads > 1 + _FORGIVEN).any():
            trial, c = np.argwhere(over)[0]
            who, spent, budget = overspender(problem.setting, loads[trial, c], c)
            fault = f"{what} overspends: {who} sends {spent:.7g}, and its budget is {budget:.7g}"
            raise self.fault(fault, trial)

    def precoders(self, F: np.ndarray, problem: Problem) -> np.ndarray:
        """Checks a copy of F that `shaped` has made, and returns it within the budgets."""
        system, loads = problem.system, self.scale_to_budgets(F, problem)
        if not loads.max(initial=0) <= 1 + _FORGIVEN:  # a NaN ends here too
            self.refuse(~np.isfinite(F), "F has a NaN or an infinity")
            self._refuse_overspending("F", loads, problem)
        if system.has_equal_users:
            return F
        stray = fills_padding(problem.setting, F)
        self.refuse(stray, f"F must be zero where a user of {system} has no antenna or stream")
        return F * system.precoder_mask

    def design(self, value: Any, problem: Problem) -> Design:
        """The checked design, from the F or the Design that a method gave."""
        shape = len(self.trials), *problem.system.precoder_mask.shape
        if not isinstance(value, Design):
            F = self.precoders(self.shaped("F", value, shape, complex), problem)
            return design_of(problem, F)

        F, failed = self.shaped("F", value.F, shape, complex), np.zeros(len(self.trials), bool)
        if isinstance(value, Reported):
            F, failed = np.where(problem.system.precoder_mask, F, value.given), value.failed
            if value.has_objective:
                self.refuse(~np.isfinite(value.objective) & ~failed, "objective is not finite")
        F[failed] = 0
        design = split(problem, self.precoders(F, problem))
        V = np.where(failed[:, None, None, None], 0, value.receivers)
        for name, array in value.arrays.items():
            self.refuse(~np.isfinite(array) & _along(~failed, array), f"{name} is not finite")
        names = *STATUS, "objective", "has_arrays"
        design = changed(design, **{name: np.array(getattr(value, name)) for name in names})
        design.receivers = self.filters("V", V, design.receivers)
        design.arrays = value.arrays.map(np.array)
        for array in design.precoders, design.receivers, design.powers:
            array[failed] = np.nan
        return design


def _along(by_trial: np.ndarray, array: np.ndarray) -> np.ndarray:
    return by_trial.reshape(-1, *[1] * (array.ndim - 1))


@contextmanager
def quietly() -> Iterator[None]:
    """Hide prints, warnings and breakpoints, for our own extra calls of a user's method."""
    breakpointhook, sys.breakpointhook = sys.breakpointhook, lambda *_, **__: None
    nowhere = io.StringIO()
    try:
        with redirect_stdout(nowhere), redirect_stderr(nowhere), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        sys.breakpointhook = breakpointhook
