"""Read the shards, a fragment at a time and side by side.

A fragment is some consecutive shards of one experiment. Its extract is all that the tables need of
them: a Parquet file for each table of kept rows, and their sums. An extract is named by its shards,
its keys and the tables' columns, so a later run reuses it without reading a shard.
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from fairstream.engine.aggregate import Totals, add, kept_rows, opened, shard_names
from fairstream.engine.inventory import Inventory
from fairstream.engine.part import Part
from fairstream.engine.plan import Plan, Point
from fairstream.processes import side_by_side
from fairstream.storage import formats, hdf5, layout, schema
from fairstream.storage.files import Checksums, atomically
from fairstream.storage.moments import Moments
from fairstream.storage.tables import TableWriter
from fairstream.values import checksum, digest

_FRAGMENT_BYTES = 2**26  # by `Part.disk_bytes`. It takes some tenths of a second
_OPENING_BYTES = 2**18  # take as long as opening a shard
_KEPT_TABLES = (*layout.DATASETS, "traces")


class Stretch(NamedTuple):
    """The shards that one point has in a fragment."""

    number: int  # of the point
    shards: list[tuple[range, dict[Part, str]]]  # their trials, and the file of each part
    repeated: dict[str, int]  # by a part's name, the trials that earlier experiments have of it


Fragment = list[Stretch]


class Extract(NamedTuple):
    name: str
    files: dict[str, Path]  # by table, for those that have rows
    checksums: dict[str, str]
    totals: dict[int, Totals]  # by the point's number
    jobs: dict[int, list[dict[str, Any]]]  # the rows of that table, without their keys


def extracts(inventory: Inventory, schemas: dict[str, pa.Schema], cores: int) -> list[Extract]:
    """Of all fragments, in the study's order. Those that the folder lacks are made."""
    plan = inventory.plan
    kept = {table: schemas[table] for table in _KEPT_TABLES}
    columns = digest([[x.name, str(x.type), str(x.metadata)] for of in kept.values() for x in of])
    fragments = {_name_of(plan, each, columns): each for each in fragments_of(inventory)}
    shelf = _Shelf(plan.folder)
    found = {name: shelf.find(name) for name in fragments}
    lacking = [name for name in fragments if not found[name]]
    if lacking:
        pa.array([0])  # its first call imports pandas, which each worker would repeat
    calls = [partial(_make, plan, name, fragments[name], kept) for name in lacking]
    found |= zip(lacking, side_by_side(calls, cores), strict=True)
    return [_extract(plan, name, fragments[name], *each) for name, each in found.items() if each]


def fragments_of(inventory: Inventory) -> list[Fragment]:
    """A point is cut only if it is larger than a fragment, so that most outlive an edit."""
    fragments: list[Fragment] = []
    room, experiment = 0, None
    for number, (point, count, repeated) in enumerate(_with_repeats(inventory)):
        by_trial = sum(part.disk_bytes(point.cell.source) for part in point.parts)
        sizes = {trials: _OPENING_BYTES + len(trials) * by_trial for trials in point.shards(count)}
        if point.experiment != experiment or sum(sizes.values()) > room:
            room, experiment = 0, point.experiment
        for trials, size in sizes.items():
            if size > room:
                fragments.append([])
                room = _FRAGMENT_BYTES
            fragment = fragments[-1]
            if not fragment or fragment[-1].number != number:
                fragment.append(Stretch(number, [], repeated))
            fragment[-1].shards.append((trials, shard_names(inventory, point, trials)))
            room -= size
    return fragments


def _with_repeats(inventory: Inventory) -> Iterator[tuple[Point, int, dict[str, int]]]:
    """Each point with its trials, and for each part those that earlier experiments have."""
    counts: dict[tuple[str, str], dict[str, int]] = {}  # by cell and part, and then by experiment
    for point, count in zip(inventory.plan.points, inventory.trials, strict=True):
        repeated = {}
        for part in point.parts:
            had = counts.setdefault((point.cell.name, part.name), {})
            repeated[part.name] = max((had[x] for x in had if x != point.experiment), default=0)
            had[point.experiment] = count
        yield point, count, repeated


def _keys_by_rule(plan: Plan, point: Point) -> dict[str, dict[str, Any]]:
    channel = plan.channel_columns(point.cell.source)
    return {rule: plan.row_keys(point, rule) | channel for rule in ("none", *point.rules)}


def _name_of(plan: Plan, fragment: Fragment, columns: str) -> str:
    """A shard counts by its checksum, since one that is made again may round differently."""
    described = []
    for number, shards, repeated in fragment:
        point = plan.points[number]
        files = [name for _, names in shards for name in dict.fromkeys(names.values())]
        seals = [[name, hdf5.seal_of(plan.folder / name)] for name in files]
        parts = [[part.name, part.columns, repeated[part.name]] for part in point.parts]
        described.append([_keys_by_rule(plan, point), parts, seals])
    return digest(described, columns, plan.code["tables"])


Found = tuple[formats.Record, dict[str, Path]]  # an extract's record, and its file of each table


def _path(folder: Path, name: str, table: str | None = None) -> Path:
    return folder / layout.FRAGMENTS / (f"{name}.{table}.parquet" if table else f"{name}.json")


class _Shelf:
    """The extracts of earlier runs. Once their parts are published, those are the only copy."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._checksums = folder, Checksums(folder)
        published = (formats.provenance(folder) or {"files": {}})["files"]
        self._published = {known: name for name, known in published.items()}

    def find(self, name: str) -> Found | None:
        record = formats.read_record(_path(self._folder, name), "stretches")
        if not record:
            return None
        files = {}
        for table, known in record["checksums"].items():
            own, published = _path(self._folder, name, table), self._published.get(known)
            if published and self._checksums.of(published) == known:
                files[table] = self._folder / published
            elif own.is_file() and checksum(own) == known:
                files[table] = own
            else:
                return None
        return record, files


def _make(plan: Plan, name: str, fragment: Fragment, schemas: dict[str, pa.Schema]) -> Found:
    writers: dict[str, TableWriter] = {}
    key_columns = {*schema.KEYS, *schema.key_columns(plan.methods)}
    with ExitStack() as stack:

        def write(table: str, row: dict[str, Any]) -> None:
            if table not in writers:
                path = stack.enter_context(atomically(_path(plan.folder, name, table)))
                writer = TableWriter(path, schemas[table], key_columns)
                writers[table] = stack.enter_context(closing(writer))
            writers[table].append(row)

        stretches = []
        for number, shards, repeated in fragment:
            point = plan.points[number]
            keys, totals, jobs = _keys_by_rule(plan, point), Totals(), []
            for trials, names in shards:
                with opened(plan.folder, names) as holders:
                    add(totals, holders)
                    for part, rows in kept_rows(point, trials, holders):
                        for table, row in rows:
                            is_repeated = {"repeated": row["trial"] < repeated[part.name]}
                            write(table, keys[part.rule or "none"] | row | is_repeated)
                    for shard in dict.fromkeys(holders.values()):
                        job = {"first_trial": trials.start, "trials": len(trials)}
                        jobs.append(job | {"shard": shard.name} | shard.facts)
            sums = [{x: each.to_json() for x, each in totals[part].items()} for part in point.parts]
            stretches.append({"sums": sums, "jobs": jobs})
    files = {table: _path(plan.folder, name, table) for table in writers}
    record = {"checksums": {x: checksum(path) for x, path in files.items()}, "stretches": stretches}
    formats.write_record(_path(plan.folder, name), record, indent=None)
    return record, files


def _extract(
    plan: Plan, name: str, fragment: Fragment, record: formats.Record, files: dict[str, Path]
) -> Extract:
    totals, jobs = {}, {}
    for stretch, stored in zip(fragment, record["stretches"], strict=True):
        sums = ({x: Moments.from_json(each) for x, each in of.items()} for of in stored["sums"])
        totals[stretch.number] = dict(zip(plan.points[stretch.number].parts, sums, strict=True))
        jobs[stretch.number] = stored["jobs"]
    return Extract(name, files, record["checksums"], totals, jobs)


def tidy(folder: Path, published: list[Extract]) -> None:
    """Delete all other extracts, and the files of these that are now parts of the tables."""
    needed = {_path(folder, each.name, table) for each in published for table in (None, "traces")}
    for path in (folder / layout.FRAGMENTS).glob("*"):
        if path not in needed and not path.name.startswith("."):  # NFS keeps open files so
            path.unlink()
