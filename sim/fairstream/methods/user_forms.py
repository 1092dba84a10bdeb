"""The forms in which users write algorithms, rules and metrics."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.methods.guard import Guard, Trials, require_plain_call, require_plain_system
from fairstream.methods.numpy_loop import Iterations, alternate, follow
from fairstream.methods.record import Method, declares
from fairstream.methods.solver import AlgorithmForm, Observer, RuleForm, RuleObserver, algorithm_of
from fairstream.methods.spec import spell_call
from fairstream.methods.stops import Stop
from fairstream.model.design import Design, changed, copied, design_of, put, taken
from fairstream.model.problem import Problem


class Returning(AlgorithmForm):
    def run(
        self, method: Method, problem: Problem, stop: Stop, observe: Observer | None = None
    ) -> Design:
        guard, problem = Guard(method, problem), problem.drawing_for("algorithm")
        design = guard.design(guard.call(lambda some: method(problem.part(some))), problem)
        if observe:
            observe(design)
        return design


class Yielding(AlgorithmForm):
    def run(
        self, method: Method, problem: Problem, stop: Stop, observe: Observer | None = None
    ) -> Design:
        # A user's start has drawn an algorithm's numbers already.
        has_own_start = isinstance(method.values["start"].form, Returning)
        purpose = "algorithm after its start" if has_own_start else "algorithm"
        iterations = _iterations(method, problem.drawing_for(purpose))
        return follow(iterations, problem, stop, observe)


def _iterations(method: Method, problem: Problem) -> Iterations:
    """The generator works on the whole batch, but only trials that still count are checked."""

    def generator(some: Trials) -> Iterator[Any]:
        return method(problem.part(some))

    def replay(some: Trials) -> None:
        for _ in islice(generator(some), n):
            pass

    def design_from(value: Any) -> Design:
        guard.shaped("F", value.precoders if isinstance(value, Design) else value, shape, complex)
        value = taken(value, active) if isinstance(value, Design) else np.asarray(value)[active]
        return Guard(method, going).design(value, going)

    guard, n, going = Guard(method, problem), 0, problem
    values, shape = guard.call(generator), (len(problem.H), *problem.system.precoder_mask.shape)
    active = yield design_of(problem, problem.start)
    while True:
        n += 1
        if len(going.H) != len(active):
            going = problem.part(active)
        with guard.blaming(replay):
            try:
                value, has_ended = next(values), False
            except StopIteration as end:
                value, has_ended = end.value, True
        if has_ended:
            return None if value is None else design_from(value)
        active = yield design_from(value)


def algorithm(function: Callable) -> Method[AlgorithmForm]:
    """Declare `f(problem, *, parameters)` an algorithm.

    It returns F [trial, user, M, stream], or yields it once for each iteration; a generator may
    also return its last F. A column's squared length is its power, and the receivers are MMSE.
    It may give a design instead.

    >>> @algorithm
    ... def fade_out(problem, *, step: float = 0.5):
    ...     F = problem.start
    ...     while True:
    ...         yield (F := (1 - step) * F)
    >>> str(fade_out.using(step=0.1, start="eigen"))
    'fade_out(start=eigen,step=0.1)'
    """
    iterates = inspect.isgeneratorfunction(inspect.unwrap(function))
    form = Yielding() if iterates else Returning()
    return algorithm_of(form, iterates=iterates, cost=200, steps=2000)(function)


@dataclass(frozen=True)
class Plain(AlgorithmForm):
    transmit: Callable | None

    def run(
        self, method: Method, problem: Problem, stop: Stop, observe: Observer | None = None
    ) -> Design:
        def filtered(guard: Guard, what: str, like: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
            return guard.filters(
                what, guard.call(lambda some: method(*(x[some] for x in arrays))), like
            )

        def receive(problem: Problem, design: Design) -> Design:
            given = problem.H, design.precoders, design.powers
            V = filtered(Guard(method, problem), "V", design.receivers, *given)
            return changed(design, receivers=V)

        def by_reciprocity(problem: Problem, design: Design) -> Design:
            given = problem.H.conj().transpose(0, 2, 1, 4, 3), design.receivers, design.powers
            U = filtered(Guard(method, problem), "V (reverse)", design.precoders, *given)
            return changed(design, precoders=U)

        def by_own_step(problem: Problem, design: Design) -> Design:
            guard = Guard(method, problem, f"{method.name}.transmit")
            given = problem.H, design.precoders, design.receivers, design.powers
            step: Any = self.transmit
            U, p = guard.parts(
                guard.call(lambda some: step(*(x[some] for x in given), design.budget)), "U", "p"
            )
            U = guard.filters("U", U, design.precoders)
            return changed(design, precoders=U, powers=guard.powers(p, problem))

        transmit = by_own_step if self.transmit else by_reciprocity
        powers = (
            problem.start_powers if self.transmit else problem.setting.equal_split(len(problem.H))
        )
        return follow(alternate(receive, transmit, problem, powers), problem, stop, observe)


def plain_algorithm(given: Any) -> Method:
    if isinstance(given, type):
        try:
            given = given()
        except Exception as error:
            raise FairstreamError(f"cannot make a {given.__name__}(): {error}") from error
    receive, form = getattr(given, "receive", given), Plain(getattr(given, "transmit", None))
    method = algorithm_of(form, requires=(require_plain_system,), cost=200, steps=2000)(receive)
    require_plain_call(method, receive, "H", "U", "p")
    return method if receive is given else replace(method, name=type(given).__name__)


class OwnRule(RuleForm):
    def run(
        self, method: Method, problem: Problem, design: Design, observe: RuleObserver | None = None
    ) -> Design:
        """It is spared the failed trials."""
        result, sound = copied(design), np.isfinite(design.precoders.sum((1, 2, 3)))
        if sound.any():
            given = taken(design, sound)
            new = self.apply(method, problem.part(sound).drawing_for("rule"), given)
            names = "precoders", "receivers", "powers", "fairness_rounds", "fairness_converged"
            arrays = {name: getattr(new, name) for name in names}
            put(result, sound, changed(given, **arrays))
        return result

    def apply(self, method: Method, problem: Problem, design: Design) -> Design:
        guard = Guard(method, problem)
        F = guard.call(lambda some: method(problem.part(some), taken(design, some)))
        return guard.design(F, problem)


def rule(function: Callable) -> Method[RuleForm]:
    """Declare `f(problem, design, *, parameters)` a fairness rule. It gives F, or a design.

    >>> @rule
    ... def back_off(problem, design, *, share: float = 0.5):
    ...     return design.F * share**0.5
    >>> str(back_off.using(share=0.25))
    'back_off(share=0.25)'
    """
    form: RuleForm = OwnRule()
    return declares("rule", form, cost=200)(function)


class PlainRule(OwnRule):
    def apply(self, method: Method, problem: Problem, design: Design) -> Design:
        guard, arrays = Guard(method, problem), (design.precoders, design.receivers, design.powers)
        p = guard.call(lambda some: method(*(x[some] for x in (problem.H, *arrays)), design.budget))
        if isinstance(p, tuple):
            U, V, p = guard.parts(p, "U", "V", "p")
            U, V = guard.filters("U", U, design.precoders), guard.filters("V", V, design.receivers)
            design = changed(design, precoders=U, receivers=V)
        return changed(design, powers=guard.powers(p, problem))


def plain_rule(function: Callable) -> Method:
    method = declares("rule", PlainRule(), cost=200, requires=(require_plain_system,))(function)
    require_plain_call(method, function, "H", "U", "V", "p", "P")
    return method


def metric(function: Callable) -> Method:
    """Declare `f(problem, design, *, parameters)` a metric. Its docstring says what it means.

    >>> @metric
    ... def spent(problem, design, *, circuit: float = 1.0):
    ...     return circuit + design.powers.sum((1, 2))
    >>> str(spent.using(circuit=0.5))
    'spent(circuit=0.5)'
    """
    return declares("metric", evaluate, cost=50)(function)


def evaluate(method: Method, problem: Problem, design: Design, sound: np.ndarray) -> np.ndarray:
    """[trial]. The metric is spared the failed trials, which get NaN, as do those it masks."""
    values = np.full(len(sound), np.nan)
    if sound.any():
        problem, design = problem.part(sound).drawing_for("metric"), taken(design, sound)
        guard = Guard(method, problem)
        given = guard.call(lambda some: method(problem.part(some), taken(design, some)))
        masked = np.zeros(sound.sum(), bool)
        if np.ma.isMaskedArray(given):
            given, masked = given.filled(0), np.ma.getmaskarray(given)
        values[sound] = np.where(masked, np.nan, guard.array("the metric", given, (), float))
    return values


def column_of(method: Method) -> str:
    """Its key without the file."""
    return spell_call(method.name.rpartition(":")[2], dict(method.arguments))
