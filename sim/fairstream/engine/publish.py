"""Write a finished run's tables, with the record of what made them."""

import json
import platform
import shlex
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from copy import deepcopy
from importlib.metadata import version
from math import isclose
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import pyarrow.parquet as pq

from fairstream.engine.aggregate import SameInputs, rows_of
from fairstream.engine.identity import file_name
from fairstream.engine.inventory import Inventory
from fairstream.engine.origin import now
from fairstream.engine.part import bundle
from fairstream.engine.parts.metric import MetricPart
from fairstream.engine.plan import Plan
from fairstream.errors import NOTE, FairstreamError
from fairstream.storage import hdf5, layout, schema, shards
from fairstream.storage.folder import replacing, write_readme
from fairstream.storage.formats import FORMAT_VERSION
from fairstream.storage.glossary import Glossary
from fairstream.storage.published import Published, keep_as_earlier
from fairstream.storage.schema import CURVE, KEYS
from fairstream.storage.tables import TableWriter, text_type

TABLES = "summary", "ber_summary"
RELATIVE_ROUNDING, ABSOLUTE_ROUNDING = 1e-9, 1e-12
Row = dict[str, Any]


class Change(NamedTuple):
    """Of a row that came or went, one side is None."""

    before: Row | None
    after: Row | None
    metrics: list[str]  # those that moved


def changes(before: Mapping[str, Path], after: Mapping[str, Path]) -> Iterator[Change]:
    """Each side has the files of TABLES."""
    for table in TABLES:
        old, new = _rows(before[table]), _rows(after[table])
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


def _rows(path: Path) -> dict[tuple, Row]:
    with pq.ParquetFile(path) as file:
        return {tuple(keys_of(row).values()): row for row in file.read().to_pylist()}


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
_LONGEST_FACT = 64  # a host's name, or a commit


def publish(plan: Plan) -> None:
    inventory = Inventory(plan)
    assert inventory.round is None, "the points' trial counts are not settled"
    methods = _as_they_ran(inventory)
    tables = schema.tables([each.shape for each in plan.sources.values()], methods)
    glossary = Glossary(methods)
    entries = glossary.rows(tables)
    provenance, texts = _provenance(plan), _text_types(plan, tables)
    provenance["plan"]["methods"] = methods
    # Left untagged, or a symbol in a metric's docstring would keep Octave from the whole file.
    texts |= {x: np.dtype(f"S{text_type([e[x] for e in entries]).itemsize}") for x in entries[0]}
    inputs = SameInputs()
    with replacing(plan.folder, layout.PROVENANCE, provenance) as staging:
        with ExitStack() as stack:
            file = stack.enter_context(hdf5.writing(staging / layout.HDF5, sealed=False))
            _describe(file, provenance)
            writers = {}
            for name, names in tables.items():
                path = staging / layout.TABLES[name]
                group, notes = file.create_group(name), glossary.notes(name, names)
                writer = TableWriter(path, group, names, texts, plan.tables_digest, notes)
                writers[name] = stack.enter_context(closing(writer))
            for point, count in zip(plan.points, inventory.trials, strict=True):
                for name, values in rows_of(plan, inventory, point, count, inputs):
                    writers[name].append(**values)
            for entry in entries:
                writers["glossary"].append(**entry, study=plan.name, seed=plan.study["seed"])
        moved = _keep_if_other(plan.folder, staging)
    write_readme(plan.folder, glossary.readme(tables))
    if moved:
        rows = f"{moved:,} {'rows' if moved > 1 else 'row'} of summary and ber_summary"
        print(f"{NOTE}{rows} moved. To see how: fairstream diff {shlex.quote(str(plan.folder))}")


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
        if not is_by_user.get(key):
            metric["over_users"] = []
    return methods


def _keep_if_other(folder: Path, staging: Path) -> int:
    """Keep the run that is being replaced, if it has other numbers. Gives the rows that moved."""
    try:
        finished = Published(folder)
        old = {name: finished.table(name) for name in TABLES}
        found = [*changes(old, {name: staging / layout.TABLES[name] for name in old})]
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


def _describe(file: h5py.File, provenance: dict[str, Any]) -> None:
    """As datasets, since Octave reads no attributes."""
    file.attrs.update(format_version=provenance["format_version"], seed=provenance["seed"])
    file["provenance/format_version"] = provenance["format_version"]
    file["provenance/seed"] = np.uint64(provenance["seed"])
    for name in "study", "versions", "code_digests":
        file[f"provenance/{name}"] = np.bytes_(json.dumps(provenance[name]) + "\0")


def _text_types(plan: Plan, tables: dict[str, schema.Columns]) -> dict[str, np.dtype]:
    names = (name for table in tables.values() for name, kind in table.items() if kind is str)
    texts: dict[str, set[str]] = {name: set() for name in names}
    rows = [plan.channel_columns(source) for source in plan.sources.values()]
    rows += [part.keys for part in plan.parts.values()]
    rows += [dict.fromkeys(["inputs_digest", *schema.ORIGIN], " " * _LONGEST_FACT)]
    for point in plan.points:
        rows += [plan.row_keys(point, rule) for rule in ("none", *point.rules)]
        rows += [{"shard": file_name(point.cell, range(point.trials, point.trials), bundle([]))}]
    for row in rows:
        for name in row.keys() & texts:
            texts[name].add(str(row[name]))
    return {name: text_type(values) for name, values in texts.items()}
