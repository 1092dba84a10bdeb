"""Write a finished run's tables, with the record of what made them."""

import platform
import shlex
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from copy import deepcopy
from importlib.metadata import version
from math import isclose
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from fairstream.engine import fragments
from fairstream.engine.aggregate import SameInputs, TableRows, Totals, mean_rows
from fairstream.engine.fragments import Extract
from fairstream.engine.inventory import Inventory
from fairstream.engine.origin import now
from fairstream.engine.parts.metric import MetricPart
from fairstream.engine.plan import Plan
from fairstream.errors import NOTE, FairstreamError
from fairstream.storage import layout, schema, shards
from fairstream.storage.files import link_or_copy
from fairstream.storage.folder import replacing, write_readme
from fairstream.storage.formats import FORMAT_VERSION
from fairstream.storage.glossary import Glossary
from fairstream.storage.published import Published, keep_as_earlier
from fairstream.storage.schema import CURVE, KEYS
from fairstream.storage.tables import TableWriter, arrow_schema, rows_in
from fairstream.values import digest

TABLES = "summary", "ber_summary"
RELATIVE_ROUNDING, ABSOLUTE_ROUNDING = 1e-9, 1e-12
Row = dict[str, Any]


class Change(NamedTuple):
    """Of a row that came or went, one side is None."""

    before: Row | None
    after: Row | None
    metrics: list[str]  # those that moved


def changes(
    before: Callable[[str], list[Row]], after: Callable[[str], list[Row]]
) -> Iterator[Change]:
    """Each side gives the rows of a table, by its name."""
    for table in TABLES:
        old, new = _by_keys(before(table)), _by_keys(after(table))
        for key in new | old:
            if key not in old or key not in new:
                yield Change(old.get(key), new.get(key), [])
                continue
            was, now = old[key], new[key]
            moved = [name for name in _metrics(was, now) if _moved(was[name], now[name])]
            if moved:
                yield Change(was, now, moved)


def keys_of(row: Row) -> Row:
    return {key: row[key] for key in KEYS | CURVE if key in row}


def _by_keys(rows: list[Row]) -> dict[tuple, Row]:
    return {tuple(keys_of(row).values()): row for row in rows}


def _metrics(old: Row, new: Row) -> list[str]:
    """A column that one run lacks has not moved."""
    if "ber" in new:
        return ["ber"]
    return ["trials", *(name for name in new if f"{name}_se" in new and name in old)]


def _moved(old: float | None, new: float | None) -> bool:
    if old is None or new is None:
        return old != new
    return not isclose(old, new, rel_tol=RELATIVE_ROUNDING, abs_tol=ABSOLUTE_ROUNDING)


_LIBRARIES = ("fairstream", "numpy", "scipy", "llvmlite", "h5py", "pyarrow", "snakemake")


def publish(plan: Plan, cores: int = 1) -> None:
    inventory = Inventory(plan)
    assert inventory.round is None, "the points' trial counts are not settled"
    methods = _as_they_ran(inventory)
    tables = schema.tables([each.shape for each in plan.sources.values()], methods)
    glossary = Glossary(methods)
    schemas = {name: arrow_schema(x, glossary.notes(name, x)) for name, x in tables.items()}
    provenance = _provenance(plan)
    provenance["plan"]["methods"] = methods
    with replacing(plan.folder, layout.PROVENANCE, provenance) as staging:
        extracts = fragments.extracts(inventory, schemas, cores)
        provenance |= _stage_parts(staging, extracts, schemas)
        provenance["experiment_digests"] = _experiment_digests(plan, extracts)
        with ExitStack() as stack:
            writers = {}
            for name in tables.keys() - layout.DATASETS:
                tagged = schemas[name].with_metadata({"plan": plan.tables_digest})
                writer = TableWriter(staging / layout.TABLES[name], tagged)
                writers[name] = stack.enter_context(closing(writer))
            for name, values in _added_up(plan, extracts):
                writers[name].append(values)
            for extract in extracts:
                if "traces" in extract.files:
                    writers["traces"].append_file(extract.files["traces"])
            for entry in glossary.rows(tables):
                writers["glossary"].append(entry | {"study": plan.name, "seed": plan.study["seed"]})
        moved = _keep_if_other(plan.folder, staging)
    fragments.tidy(plan.folder, extracts)
    write_readme(plan.folder, glossary.readme(tables))
    if moved:
        rows = f"{moved:,} {'rows' if moved > 1 else 'row'} of summary and ber_summary"
        print(f"{NOTE}{rows} moved. To see how: fairstream diff {shlex.quote(str(plan.folder))}")


def _stage_parts(
    staging: Path, extracts: list[Extract], schemas: dict[str, pa.Schema]
) -> dict[str, Any]:
    """Number the parts of each dataset in the study's order. Gives what the record says of them."""
    checksums, points = {}, {}
    for table in layout.DATASETS:
        having = [extract for extract in extracts if table in extract.files]
        if not having:
            TableWriter(staging / layout.TABLES[table], schemas[table]).close()
        for number, extract in enumerate(having):
            name = layout.PART.format(table=table, number=number)
            link_or_copy(extract.files[table], staging / name)
            checksums[name] = extract.checksums[table]
            points[name] = [min(extract.totals), max(extract.totals)]
    return {"files": checksums, "points_in": points}


def _experiment_digests(plan: Plan, extracts: list[Extract]) -> dict[str, str]:
    """Each changes whenever one of the experiment's rows does, in any table."""
    names: dict[str, list[str]] = {}
    for extract in extracts:
        names.setdefault(plan.points[min(extract.totals)].experiment, []).append(extract.name)
    return {experiment: digest(own) for experiment, own in names.items()}


def _added_up(plan: Plan, extracts: list[Extract]) -> TableRows:
    """The rows of `jobs`, and of the tables of means."""
    of_points: dict[int, list[Extract]] = {}
    for extract in extracts:
        for number in extract.totals:
            of_points.setdefault(number, []).append(extract)
    inputs = SameInputs()
    for number, point in enumerate(plan.points):
        totals: Totals = {}
        jobs = []
        for extract in of_points[number]:
            jobs += extract.jobs[number]
            for part, sums in extract.totals[number].items():
                totals[part] = shards.added(totals.get(part, {}), sums)
        inputs.add(point.cell.source, jobs)
        keys, channel = plan.row_keys(point), plan.channel_columns(point.cell.source)
        for job in jobs:
            yield "jobs", keys | job
        for rule in point.rules:
            keys = plan.row_keys(point, rule) | channel
            for table, row in mean_rows(point, rule, totals):
                yield table, keys | row


def _as_they_ran(inventory: Inventory) -> dict[str, Any]:
    """The plan's methods. Only the shards show which metrics have a value for each user."""
    plan, is_by_user = inventory.plan, dict[str, bool]()
    for point, trials in inventory.ranges():
        parts = [x for x in point.parts if isinstance(x, MetricPart) and x.metric not in is_by_user]
        for part, name in inventory.holders(point.cell, trials, parts).items():
            with shards.reading(plan.folder, name) as shard:
                sums = shard.moments(part.name)
            if sums["metric"].count:
                is_by_user[part.methods["metric"]] = "user 1" in sums
    methods = deepcopy(plan.methods)
    for key, metric in methods.get("metrics", {}).items():
        if not is_by_user.get(key, metric.get("is_by_user")):
            metric["over_users"] = []
    return methods


def _keep_if_other(folder: Path, staging: Path) -> int:
    """Keep the run that is being replaced, if it has other numbers. Gives the rows that moved."""
    try:
        finished = Published(folder)
        found = [*changes(finished.rows, lambda name: rows_in(staging / layout.TABLES[name]))]
        if found:
            keep_as_earlier(finished)
    except (FairstreamError, FileNotFoundError):  # there is none, or it is damaged
        return 0
    return sum(bool(change.metrics) for change in found)


def _provenance(plan: Plan) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "digest": plan.tables_digest,
        "finished": now(),
        "seed": plan.study["seed"],
        "study": plan.study,
        "versions": {"python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
        "code_digests": {"tables": plan.code["tables"]}
        | {name: owner.code for name, owner in (plan.sources | plan.cells).items()},
        "plan": plan.to_json(),
    }
