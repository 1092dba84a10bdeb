"""A formula's step in NumPy, one trial at a time, and its comparison with the compiled step."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fairstream.errors import TrialError
from fairstream.lanes.plain import ArbitraryChoice, UnfitMatrix, as_numbers
from fairstream.model.design import Design, changed, design_of, split, taken
from fairstream.model.problem import Problem
from fairstream.plugins.guard import Guard, quietly
from fairstream.plugins.record import Method
from fairstream.solvers.formula_users import numpy_users
from fairstream.solvers.numpy_loop import Iterates, NumpySolver, alternate

Step = Callable[[Problem, Design], Design]

_TRIALS, _STEPS = 3, 2
_ROUNDING = 1e-7  # of the largest entry of a trial's precoders
_COPIES, _NUDGE, _MARGIN = 16, 1e-14, 100
_DIFFERS = (
    "it gives other numbers in NumPy than when compiled. A formula runs once to be compiled, and "
    "not once for each user and step. So it must not count, keep or draw anything, nor test the "
    "type of a value"
)


@dataclass(frozen=True)
class InNumpy(NumpySolver):
    def steps(self, method: Method, problem: Problem, design: Design) -> Iterates:
        def receive(problem: Problem, design: Design) -> Design:
            return changed(design, receivers=design_of(problem, design.F).receivers)

        def transmit(problem: Problem, design: Design) -> Design:
            def attempt(some: np.ndarray) -> np.ndarray:
                return np.stack([_next_precoders(method, problem, design, t) for t in some])

            F = Guard(method, problem).call(attempt)
            new = split(problem.starting_from(design.precoders, 0), F)
            return changed(design, precoders=new.precoders, powers=new.powers)

        return alternate(receive, transmit, problem, design)


def _next_precoders(method: Method, problem: Problem, design: Design, trial: int) -> np.ndarray:
    """Within the budgets."""
    values = method.own_values
    for key, parameter in method.own_parameters.items():
        if parameter.kinds == (float,):
            values[key] = as_numbers(values[key])
    F = np.zeros_like(design.precoders[0])
    for k, user in enumerate(numpy_users(problem.part([trial]), taken(design, [trial]))):
        F[k, : len(user.F), : user.d] = method.function(user, **values)
    loads = problem.setting.loads(F[None])[0, problem.transmitter]
    return F / np.sqrt(np.maximum(loads, 1))[:, None, None]


def compare(method: Method, compiled_step: Step, problem: Problem, design: Design) -> None:
    """Refuse a formula whose first steps differ in NumPy. Both forms take each from one state."""
    some = np.arange(min(_TRIALS, len(problem.H)))
    problem, design = problem.part(some), taken(design, some)
    for _ in range(_STEPS):
        following = compiled_step(problem, design)
        for trial in some[np.isfinite(design.F).all((1, 2, 3))]:
            one = problem.part([trial]), taken(design, [trial])
            if _differs(method, compiled_step, *one, following.F[trial]):
                raise TrialError(str(method), problem.trial_at(trial), _DIFFERS)
        design = following


def _differs(
    method: Method, compiled_step: Step, problem: Problem, design: Design, compiled: np.ndarray
) -> bool:
    """Whether the two forms of one trial's step are further apart than rounding can explain.

    An ill-conditioned matrix or a tie in a comparison magnifies rounding without bound. But then
    a form also moves that far from itself, when the last digits of its inputs change.
    """
    expected = _determined_step(method, problem, design, 0)
    if expected is None or _distance(compiled, expected) <= _ROUNDING:
        return False
    again = _determined_step(method, problem, design, 0)
    if again is None or _distance(again, expected) > _ROUNDING:
        return True  # it draws or keeps something, which would pass for scatter
    problem, design = _nudged_copies(problem, design)
    scatter = max(_distance(compiled, F) for F in compiled_step(problem, design).F)
    for copy in range(_COPIES):
        F = _determined_step(method, problem, design, copy)
        if F is None:
            return False
        scatter = max(scatter, _distance(expected, F))
    return _distance(compiled, expected) > _MARGIN * scatter


def _determined_step(
    method: Method, problem: Problem, design: Design, trial: int
) -> np.ndarray | None:
    """None if it has no single right result. The kernel judges unfit matrices, in all trials."""

    def attempt(_: np.ndarray) -> np.ndarray | None:
        with quietly(), np.errstate(all="ignore"):
            warnings.simplefilter("error", ArbitraryChoice)
            try:
                return _next_precoders(method, problem, design, trial)
            except (ArbitraryChoice, UnfitMatrix):
                return None

    return Guard(method, problem.part([trial])).call(attempt)


def _nudged_copies(problem: Problem, design: Design) -> tuple[Problem, Design]:
    noise, copies = np.random.default_rng(0), np.zeros(_COPIES, int)

    def nudged(values: np.ndarray) -> np.ndarray:
        return values * (1 + _NUDGE * noise.normal(size=values.shape))

    problem, design = problem.part(copies), taken(design, copies)
    problem.H = nudged(problem.H)
    design.precoders, design.powers = nudged(design.precoders), nudged(design.powers)
    return problem, design


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    """Relative to the largest entry. Two trials that have both failed agree."""
    failed = [not np.isfinite(F).all() for F in (first, second)]
    if any(failed):
        return 0 if all(failed) else 1
    return abs(first - second).max() / (max(abs(first).max(), abs(second).max()) or 1)
