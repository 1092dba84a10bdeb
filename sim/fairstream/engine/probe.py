"""Run the user's methods on a few trials of their study, before any job does."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fairstream import checks
from fairstream.channels.keys import METHODS
from fairstream.engine import records
from fairstream.engine.checks import arrays_of
from fairstream.engine.identity import Cell
from fairstream.engine.plan import Plan
from fairstream.engine.simulation import Simulation
from fairstream.engine.versions import Record
from fairstream.errors import FairstreamError, located
from fairstream.plugins.catalogue import members, resolve
from fairstream.plugins.guard import quietly
from fairstream.processes import doing

Isolate = Callable[[Callable[[], Any]], Any]  # makes a call in a process without users' code

_TRIALS, _ITERATIONS = range(2), 2


class Use(NamedTuple):
    """A method in one of the cells that use it."""

    role: str
    key: str
    cell: Cell
    group: str  # of what it depends on there


def with_records(plan: Plan, isolate: Isolate) -> Plan:
    """The plan whose names count all that the user's methods read."""
    first_uses: dict[str, Use] = {}
    for use in _uses(plan):
        for member in members(plan.specification(use.role, use.key)):
            if ".py:" in member["name"]:
                first_uses.setdefault(member["name"], use)
    if not first_uses:
        return plan

    found, lacking = {}, dict[str, dict[str, Use]]()
    for method, use in first_uses.items():
        if record := records.stored(plan, method):
            found[method] = record
        else:
            lacking.setdefault(method.rpartition(":")[0], {})[method] = use
    for uses in lacking.values():
        try:
            found |= isolate(partial(_recorded, plan, uses))
        except FairstreamError:  # a crash, which the job will report
            found |= {method: records.so_far(plan, method, ()) for method in uses}
    return records.named_by(plan, found)


def _recorded(plan: Plan, uses: dict[str, Use]) -> dict[str, Record]:
    for use in uses.values():
        with suppress(FairstreamError):  # the job will say what is wrong, and on which trial
            _outputs(plan, use)
    groups = plan.versions.groups
    return {method: records.so_far(plan, method, groups[x.group]) for method, x in uses.items()}


def require_same_when_sent(plan: Plan, isolate: Isolate) -> None:
    """An object is sent without the state of its libraries, such as JAX's precision."""
    for use in _uses(plan):
        specifications = list(members(plan.specification(use.role, use.key)))
        if any("in_memory" in each for each in specifications) and not _has_files(plan, use):
            with located(use.cell.place):
                here, there = _outputs(plan, use), isolate(partial(_outputs, plan, use))
            if checks.largest_gap(here, there) > checks.ROUNDING:
                raise FairstreamError(
                    f"{use.key} gives other numbers in another process than in this one. Look for "
                    "a setting of a library, such as its precision, or for a random generator of "
                    "your own. Name the method as file.py:name, or run it on one core."
                )


def _has_files(plan: Plan, use: Use) -> bool:
    """Whether it needs a method that may not be loaded in the caller's process."""
    return any(map(plan.versions.methods_of, (use.group, use.cell.source.code)))


def _uses(plan: Plan) -> Iterator[Use]:
    """The first of each of the user's methods."""
    seen = set()
    for point in plan.points:
        cell, source = point.cell, point.cell.source
        uses = [("algorithm", cell.algorithm, cell.code)]
        uses += [
            (METHODS[x][0], key, source.code) for x, key in source.channel.method_keys().items()
        ]
        for part in point.parts:
            uses += [(role, key, str(part.code)) for role, key in part.methods.items()]
        for role, key, group in uses:
            if (role, key) not in seen and plan.is_users(role, key):
                seen.add((role, key))
                yield Use(role, key, cell, group)


def _outputs(plan: Plan, use: Use) -> list[np.ndarray]:
    cell, simulation = use.cell, Simulation(plan)
    trials = _TRIALS[: min(x.trials for x in plan.points if x.cell.name == cell.name)]
    with records.running_users_code(plan), quietly(), doing(cell.place):
        method = simulation.method(use.role, use.key)
        inputs = plan.channels(cell.source).inputs(trials)
        if use.role not in ("algorithm", "rule", "metric", "estimator"):
            return arrays_of(inputs, len(trials))
        block = simulation.block(cell, inputs, trials)
        if use.role == "estimator":
            return checks.by_trial([block.seen.H], len(trials))
        problem = block.true if use.role == "metric" else block.seen
        sample = checks.Sample(problem, replace(cell.ending, cap=_ITERATIONS))
        if use.role != "algorithm":  # the cell's own algorithm may be slow
            sample = sample.designed_by(resolve("algorithm", "random"))
        return checks.outputs(method, sample)
