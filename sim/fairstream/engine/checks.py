"""Each user's method is checked once in the study's own setting, and the verdict is kept."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from fairstream.engine.identity import Cell, Part, Source
from fairstream.engine.plan import Plan
from fairstream.errors import FairstreamError
from fairstream.methods.inputs import METHODS
from fairstream.storage import layout
from fairstream.storage.files import read_json
from fairstream.values import digest


class Check(NamedTuple):
    role: str
    method: str
    name: str  # of the file with the verdict
    rule: str | None = None  # whose designs a metric gets


def of_source(plan: Plan, source: Source) -> Iterator[Check]:
    for key, method in source.channel.method_keys().items():
        if plan.is_users(METHODS[key][0], method):
            yield Check(METHODS[key][0], method, _name(method, source.code, source.system))


def of_shard(plan: Plan, cell: Cell, parts: tuple[Part, ...]) -> Iterator[Check]:
    system = cell.source.system
    if plan.is_users("algorithm", cell.algorithm):
        yield Check(
            "algorithm", cell.algorithm, _name(cell.algorithm, cell.code, system, cell.stop)
        )
    for part in parts:
        if part.kind == "measures" and part.rule and plan.is_users("rule", part.rule):
            yield Check("rule", part.rule, _name(part.rule, part.code, system))
        if part.kind == "metric" and part.metric and plan.is_users("metric", part.metric):
            yield Check("metric", part.metric, _name(part.metric, part.code, system), part.rule)


def known_warnings(plan: Plan) -> list[str]:
    """What the checks of earlier runs found in the methods as they still are."""
    checks = {check for source in plan.sources.values() for check in of_source(plan, source)}
    checks |= {check for point in plan.points for check in of_shard(plan, point.cell, point.parts)}
    found = set()
    for check in checks:
        with suppress(OSError, FairstreamError):
            found.update(read_json(plan.folder / check.name))
    return sorted(found)


def _name(*identity: str | None) -> str:
    return layout.CHECK.format(digest=digest(identity))
