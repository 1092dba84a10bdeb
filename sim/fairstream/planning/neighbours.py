"""Other studies that use the same results folder."""

import glob
import sys
from collections.abc import Iterator
from pathlib import Path

from fairstream.errors import WARNING
from fairstream.planning.plan import Plan
from fairstream.storage import folder, formats, layout
from fairstream.storage.files import read_json


def warn_of_takeover(plan: Plan) -> None:
    published = formats.provenance(plan.folder)
    if published and (other := _other_study(plan, published["plan"])):
        print(
            f"{WARNING}{plan.folder} holds the tables of another study, {other}, and a run of this "
            "one replaces them. Its shards stay, so running it again brings them back. To keep "
            "both, give each study its own `results`.",
            file=sys.stderr,
        )


def earlier_runs(plan: Plan) -> Iterator[tuple[Path, Path | None, set[str]]]:
    """Each run's record, its study unless that is this one, and the sources and cells it used."""
    records = {path: read_json(path) for path in folder.plans(plan.folder)}
    if published := formats.provenance(plan.folder):
        records[plan.folder / layout.PROVENANCE] = published["plan"]
    for path, record in records.items():
        yield path, _other_study(plan, record), {*record["sources"], *record["cells"]}


def last_plan(plan: Plan) -> Plan | None:
    """That of the tables in the folder, or else of an unfinished run of the study as it was."""
    if published := formats.provenance(plan.folder):
        return Plan.from_json(published["plan"], plan.folder)
    for path in sorted(folder.plans(plan.folder), key=lambda path: -path.stat().st_mtime):
        record, is_this = read_json(path), path.stem == plan.digest
        if "parts" in record and not is_this and not _other_study(plan, record):
            return Plan.from_json(record, plan.folder)
    return None


def _other_study(plan: Plan, stored: formats.Record) -> Path | None:
    base, name = (plan.folder / stored["study_folder"]).resolve(), stored["name"]
    if (base, name) == (plan.base, plan.name):
        return None
    return min(base.glob(f"{glob.escape(name)}.y*ml"), default=base / name)
