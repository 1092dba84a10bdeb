"""The parts that an experiment wants of each of its cells."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

from fairstream.methods.record import Method
from fairstream.simulation.cell import Cell
from fairstream.simulation.parts import Curve, Part
from fairstream.study.method_lists import Chosen
from fairstream.study.model import Experiment


def keeps_designs(experiment: Experiment, cell: Cell, algorithm: Method) -> bool:
    if experiment.save_designs is not None:
        return experiment.save_designs
    is_own = any(method.file for method in algorithm.family())
    is_dear = cell.ending.kind != "iter" or cell.source.starts > 1 or is_own
    return is_dear and experiment.save_trials


def evaluations(
    experiment: Experiment, code_of: Callable[[list[Method], bool], str]
) -> Iterator[Part]:
    """All but the designs. `code_of` is given a part's methods, and whether it counts bits."""

    def part(rule: Chosen, *others: Chosen, **fields: Any) -> Part:
        methods = [each.method for each in (rule, *others)]
        code = code_of(methods, "curve" in fields)
        return Part(rule=str(rule), code=code, cost=methods[-1].cost, **fields)

    ber, kept = experiment.ber, {"save_trials": experiment.save_trials}
    if experiment.trace:
        yield Part(kind="trace", traced=experiment.trace)
    for rule in experiment.fairness:
        yield part(rule, kind="measures", **kept)
        if experiment.trace:
            yield part(rule, kind="trace", traced=experiment.trace)
        for metric in experiment.metrics:
            yield part(rule, metric, kind="metric", metric=str(metric), **kept)
        if ber:
            for name, detector, on in sorted(
                product(ber.modulation, ber.detector, ber.interference)
            ):
                curve = Curve(name, str(detector), on)
                yield part(rule, detector, kind="curve", curve=curve, symbols=ber.symbols, **kept)
