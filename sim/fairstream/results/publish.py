"""Write a finished run's tables, with the record of what made them."""

import json
import platform
import shlex
from contextlib import ExitStack, closing
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fairstream.errors import NOTE, FairstreamError
from fairstream.planning.origin import now
from fairstream.planning.plan import Plan
from fairstream.planning.schedule import Schedule
from fairstream.planning.stock import Stock
from fairstream.results import changes
from fairstream.results.aggregate import SameInputs, rows_of
from fairstream.results.glossary import Glossary
from fairstream.simulation import columns
from fairstream.simulation.cell import file_name
from fairstream.simulation.parts import bundle
from fairstream.storage import hdf5, layout
from fairstream.storage.earlier import keep_as_earlier
from fairstream.storage.edition import Edition
from fairstream.storage.exchange import replacing
from fairstream.storage.formats import FORMAT_VERSION
from fairstream.storage.hdf5_column import text_type
from fairstream.storage.readme import write_readme
from fairstream.storage.tables import TableWriter

_LIBRARIES = ("fairstream", "numpy", "scipy", "llvmlite", "h5py", "pyarrow", "snakemake")
_LONGEST_FACT = 64  # a host's name, or a commit


def publish(plan: Plan) -> None:
    unreviewed, trials = Schedule(plan).progress()
    assert unreviewed is None, "the points' trial counts are not settled"
    tables = columns.tables([each.shape for each in plan.sources.values()], plan.methods)
    glossary = Glossary(plan.methods)
    entries = glossary.rows(tables)
    provenance, texts = _provenance(plan), _text_types(plan, tables)
    # Left untagged, or a symbol in a metric's docstring would keep Octave from the whole file.
    texts |= {x: np.dtype(f"S{text_type([e[x] for e in entries]).itemsize}") for x in entries[0]}
    stock, inputs = Stock(plan.folder), SameInputs()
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
            for point, count in zip(plan.points, trials, strict=True):
                for name, values in rows_of(plan, stock, point, count, inputs):
                    writers[name].append(**values)
            for entry in entries:
                writers["glossary"].append(**entry, study=plan.name, seed=plan.study["seed"])
        moved = _keep_if_other(plan.folder, staging)
    write_readme(plan.folder, glossary.readme(tables))
    if moved:
        rows = f"{moved:,} row{'s' * (moved > 1)} of summary and ber_summary"
        print(f"{NOTE}{rows} moved. To see how: fairstream diff {shlex.quote(str(plan.folder))}")


def _keep_if_other(folder: Path, staging: Path) -> int:
    """Keep the run that is being replaced, if it has other numbers. Gives the rows that moved."""
    try:
        edition = Edition(folder)
        old = {name: edition.table(name) for name in changes.TABLES}
        found = [*changes.changes(old, {name: staging / layout.TABLES[name] for name in old})]
        if found:
            keep_as_earlier(edition)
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


def _text_types(plan: Plan, tables: dict[str, columns.Columns]) -> dict[str, np.dtype]:
    names = (name for table in tables.values() for name, kind in table.items() if kind is str)
    texts: dict[str, set[str]] = {name: set() for name in names}
    rows = [plan.channel_columns(source) for source in plan.sources.values()]
    rows += [part.keys for part in plan.parts.values()]
    rows += [dict.fromkeys(["inputs_digest", *columns.ORIGIN], " " * _LONGEST_FACT)]
    for point in plan.points:
        rows += [plan.row_keys(point, rule) for rule in ("none", *point.rules)]
        rows += [{"shard": file_name(point.cell, range(point.trials, point.trials), bundle([]))}]
    for row in rows:
        for name in row.keys() & texts:
            texts[name].add(str(row[name]))
    return {name: text_type(values) for name, values in texts.items()}
