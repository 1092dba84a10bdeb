"""How metrics are run. A metric is a function `f(problem, design)` that gives [trial]."""

from collections.abc import Callable

import numpy as np

from fairstream.methods.guard import Guard
from fairstream.methods.record import Method, declares
from fairstream.methods.text import spell_call
from fairstream.model.design import Design, taken
from fairstream.model.problem import Problem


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
