"""The records of a results folder, and the one place that turns a released format into today's.

Format 2 adds checksums: a record has its own, and those of the files that it lists. Format 3 cuts
the tables of trials into parts, gives them the parameters' columns and `repeated`, adds the keys
`link` and `weights`, and gives results.h5 a record of its own.
 Reading converts in memory and writes nothing.
"""

import json
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from fairstream.errors import FairstreamError
from fairstream.plugins.spec import parse_call
from fairstream.storage import layout
from fairstream.storage.files import files_in, write_json
from fairstream.storage.schema import CELL, CURVE, KEYS, key_columns, tables, weights_text
from fairstream.values import digest

FORMAT_VERSION = 3
_TABLES_OF_1 = "summary streams ber ber_summary trials/part-0 errors/part-0 traces jobs"
Record = dict[str, Any]
Kind = TypeVar("Kind")


def write_record(path: Path, content: Record, indent: int | None = 1) -> None:
    record = {"format_version": FORMAT_VERSION} | content
    write_json(path, record | {"checksum": digest(json.dumps(record))}, indent)


def marker(folder: Path) -> Record | None:
    """`has_tables` says whether a run has ever put tables there."""
    record = read_record(folder / layout.MARKER, "format_version")
    return record and {"has_tables": True} | record


def provenance(folder: Path) -> Record | None:
    """`files` has the checksum of each file of the tables, which is None in format 1.

    From format 3 on, `points_in` has the first and the last point of each part, by their numbers.
    """
    record = read_record(folder / layout.PROVENANCE, "code_digests")
    if record and record["format_version"] == 1:
        files = (f"{name}.parquet" for name in _TABLES_OF_1.split())
        record["files"] = dict.fromkeys([*files, layout.HDF5])
        record["plan"] = _plan_of_1(record["plan"])
    return record and record | {"plan": todays_plan(record["plan"])}


def todays_plan(plan: Record) -> Record:
    """Until release 0.3, parts of all kinds had the same fields, and methods lacked `given`."""
    for methods in plan.get("methods", {}).values():
        for key, method in methods.items():
            if "given" not in method:
                method["given"] = _parameters_in(key, method["name"])
    parts = {}
    for name, part in plan.get("parts", {}).items():
        if "traced" in part:
            curve = zip(
                ("modulation", "detector", "interference"), part["curve"] or (), strict=False
            )
            part = part | dict(curve) | {"trace": part["traced"]}
        parts[name] = part
    return plan | {"parts": parts} if parts else plan


def _parameters_in(key: str, name: str) -> list[str]:
    """
    >>> _parameters_in("f(start=g(a=1,b=2),step=3)", "f"), _parameters_in("f=10", "f")
    (['start', 'step'], ['f'])
    """
    try:
        _, arguments = parse_call("f" + key.removeprefix(name))  # a lambda's name cannot be parsed
    except FairstreamError:  # a Python object among its values may have any text
        return []
    return [parameter or name for parameter in arguments]


def _plan_of_1(plan: Record) -> Record:
    """Its methods have no descriptions, its shards no parts, and its code counts as changed."""
    kept = "source", "snr_db", "algorithm", "stop", "max_iterations", "code"
    cells = {name: {key: cell[key] for key in kept} for name, cell in plan["cells"].items()}
    added: Record = {"power_dbm": None, "parts": [], "precision": []}
    points = [point | added | {"stop": cells[point["cell"]]["stop"]} for point in plan["points"]]
    empty: Record = {key: {} for key in ("methods", "versions", "parts", "repository")}
    return plan | empty | {"cells": cells, "points": points}


def hdf5(folder: Path) -> Record | None:
    """The `digest` of the tables that results.h5 holds, and its checksum under `files`."""
    if record := read_record(folder / layout.HDF5_RECORD, "files"):
        return record
    tables = provenance(folder)
    if tables and tables["format_version"] < 3:
        return {"digest": None, "files": {layout.HDF5: tables["files"][layout.HDF5]}}
    return None


def report(folder: Path) -> Record | None:
    """The `digest` of the report's plan, and its `files` with their checksums."""
    path = folder / layout.REPORT_RECORD
    if record := read_record(path, "files"):
        return record
    listing, tables = folder / layout.BOOKKEEPING / "report-files.json", provenance(folder)
    is_format_1 = tables["format_version"] == 1 if tables else listing.exists()
    if not path.exists() and not (is_format_1 and (folder / layout.REPORT).exists()):
        return None
    # Without a valid record, any file in the report's folders may be part of it.
    names = {f"{name}/{file}" for name in layout.REPORT_FOLDERS for file in files_in(folder / name)}
    if is_format_1:
        with suppress(OSError, ValueError):
            names &= {*json.loads(listing.read_bytes())}
    return {"digest": None, "files": dict.fromkeys([layout.REPORT, *names])}


def null_columns(stored: Iterable[str], today: Mapping[str, Kind]) -> dict[str, Kind]:
    """The columns that have been added since a table was written. They come last."""
    present = set(stored)
    return {name: kind for name, kind in today.items() if name not in present}


def known_columns(provenance: Record) -> dict[str, Record]:
    """By experiment, the values of columns that formats 1 and 2 may lack."""
    if provenance["format_version"] >= 3:
        return {}
    same = {"study": provenance["plan"]["name"], "seed": provenance["seed"]}
    same |= {"samples": 1, "link": "down"}
    return {
        name: same | {"weights": weights_text(experiment.get("weights") or [])}
        for name, experiment in provenance["study"]["experiments"].items()
    }


def further_columns(
    name: str, stored: Collection[str], read: Callable[[str], list[Record]], provenance: Record
) -> list[Record]:
    """What a table lacked before format 3, as a row for each combination of some of its keys.

    A trial is `repeated` if its number is below the row's `repeated`. `read` gives a table's rows.
    """
    known = known_columns(provenance)
    if not known or "experiment" not in stored:
        return []
    if name not in layout.DATASETS:
        lacking = null_columns(stored, tables([])[name])
        return [
            {"experiment": x} | {key: row[key] for key in lacking if key in row}
            for x, row in known.items()
        ]
    methods, experiments = provenance["plan"]["methods"], provenance["study"]["experiments"]
    keys = [key for key in KEYS | CURVE if key in stored]
    lacking = null_columns(stored, KEYS | key_columns(methods))
    cells = {tuple(x.get(key) for key in CELL): Path(x["shard"]).parent for x in read("jobs")}
    rows, kept = [], dict[tuple, dict[str, int]]()
    for row in read("ber_summary" if name == "errors" else "summary"):
        experiment = experiments[row["experiment"]]
        if not experiment["save_trials"]:
            continue
        same = [cells[tuple(row.get(key) for key in CELL)], row["fairness"]]
        if name == "errors":
            same += [*(row[key] for key in CURVE), experiment["ber"]["symbols"]]
        counts = kept.setdefault(tuple(same), {})
        earlier = [count for other, count in counts.items() if other != row["experiment"]]
        counts[row["experiment"]] = row["trials"]
        rows.append({key: row[key] for key in (*keys, *lacking) if key in row})
        if "repeated" in lacking:
            rows[-1]["repeated"] = max(earlier, default=0)
    return rows


def read_record(path: Path, telling_key: str) -> Record | None:
    """None if the file is missing, damaged or someone else's."""
    try:
        record = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return None
    if not isinstance(record, dict) or telling_key not in record:
        return None
    version, checksum = record.get("format_version"), record.pop("checksum", None)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise FairstreamError(
            f"{path.parent} has results of format {version}, and this fairstream reads formats up "
            f"to {FORMAT_VERSION}. Upgrade fairstream, or use another results folder."
        )
    is_valid = checksum == digest(json.dumps(record)) if checksum else version == 1
    return record if is_valid else None
