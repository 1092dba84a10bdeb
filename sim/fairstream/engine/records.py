"""The record of what each of the user's methods reads, which goes into the names of its results.

Names are needed before the work. So a method without a current record first runs a few trials.
A job that reads something more adds it and keeps no result, and the run plans again.

What a method's source names counts too, read or not: the modules that it imports, which Python may
have loaded already, and the files and variables that its texts name, which a library's C code or
a pool's worker may read unseen.
"""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from copy import deepcopy
from dataclasses import replace
from functools import cache
from pathlib import Path

import h5py

from fairstream.engine import code
from fairstream.engine.digests import files_of, parsed
from fairstream.engine.identity import Cell, Source
from fairstream.engine.part import Part
from fairstream.engine.plan import Plan
from fairstream.engine.versions import OURS, VARIABLE, WORKING_FOLDER, Record, Versions
from fairstream.errors import FairstreamError
from fairstream.libraries import is_library, is_record, is_standard, records_of, required_by
from fairstream.plugins import user_files
from fairstream.plugins.reads import OF_THE_MACHINE, Reads, listen_to_h5py
from fairstream.processes import naming_slow_calls
from fairstream.startup import JOB_VARIABLES
from fairstream.storage import layout
from fairstream.storage.files import read_json, write_json
from fairstream.values import beside, digest

_FOLDERS_DEEP = 2  # of a path that is joined from several texts
_ADDED_BY_READERS = "/*.parquet", ".mat"  # to the name that pyarrow or SciPy is given
# Our own, which bear on no number, and those that the shell sets anew for each run.
_OUR_VARIABLES = "CACHE", "CPU", "QUICK_COMPILE", "KEEP_GOING", "OBJECTS", "PARENT", "PLAN"
_IGNORED_VARIABLES = {*JOB_VARIABLES, "_", "OLDPWD", "SHLVL"}
_IGNORED_VARIABLES |= {f"FAIRSTREAM_{name}" for name in _OUR_VARIABLES}


class Unlisted(Exception):
    """A job has added to a record, so the name of its result no longer says what determines it."""


@contextmanager
def running_users_code(plan: Plan) -> Iterator[None]:
    """In the folder where the run was started, whichever way it runs."""
    with ExitStack() as stack:
        if plan.versions.users:
            listen_to_h5py(h5py)
            stack.enter_context(chdir(plan.working_folder))
            stack.enter_context(naming_slow_calls())
        yield


def file_of(versions: Versions, method: str) -> Path:
    return beside(versions.base, method.rpartition(":")[0])


def stored(plan: Plan, method: str) -> Record | None:
    """The method's last record, if all that it lists is as it was."""
    with suppress(OSError, FairstreamError):
        record = read_json(plan.folder / layout.RECORD.format(name=digest(method)))
        if record["digests"] == _digests(plan.versions, method, record["read"]):
            return record
    return None


def save(plan: Plan) -> None:
    for method, record in plan.versions.records.items():
        write_json(plan.folder / layout.RECORD.format(name=digest(method)), record)


def so_far(plan: Plan, method: str, given: Iterable[str]) -> Record:
    """From what the method has done in this process. `given` counts by the study already."""
    versions = plan.versions
    read = sorted(_not_among(versions, _read_by(versions, method), given))
    written = sorted(_written_by(plan, method, read))
    return Record(
        read=read, digests=_digests(versions, method, read), read_later=[], written=written
    )


def require_listed(plan: Plan, groups: Iterable[str]) -> None:
    """Before a result is kept. Adds to the records whatever these groups lack."""
    versions, listed = plan.versions, dict[str, set[str]]()
    for group in groups:
        for method in versions.methods_of(group):
            listed.setdefault(method, set()).update(versions.groups[group])
    is_complete = True
    for method, names in listed.items():
        record = versions.records[method]
        read = _not_among(versions, _read_by(versions, method), names)
        written = _written_by(plan, method, names, by_time=False) - set(record["written"])
        if read or written:
            addition = {"read_later": sorted(read), "written": sorted(written)}
            write_json(plan.folder / _addition_file(method, record, digest(addition)), addition)
        if read or written & names or any(_folder_of(name) in names for name in written):
            is_complete = False
        elif reads := _reads_of(versions, method):
            reads.forget_data()  # another value of a parameter may name other files
    if not is_complete:
        raise Unlisted


def with_additions(plan: Plan, records: dict[str, Record]) -> dict[str, Record]:
    """With all that jobs have added to them."""
    records = deepcopy(records)
    for method, record in records.items():
        for path in plan.folder.glob(_addition_file(method, record, layout.DIGEST)):
            added = read_json(path)
            record["read_later"] = sorted({*record["read_later"], *added["read_later"]})
            record["written"] = sorted({*record["written"], *added["written"]})
    return records


def is_outdated(plan: Plan) -> bool:
    return with_additions(plan, plan.versions.records) != plan.versions.records


def named_by(plan: Plan, records: dict[str, Record]) -> Plan:
    """The plan whose sources, cells and parts count what these records list."""
    old, records = plan.versions, with_additions(plan, records)
    # Files keep the digests that they had, so that an edit during a run is still noticed.
    files = {name: state for name, state in old.files.items() if not name.endswith("/")}
    versions = replace(old, files=files, groups={}, users={}, records=records)
    plan = replace(plan, versions=versions)

    @cache
    def listed_by(method: str) -> set[str]:
        read = [*records[method]["read"], *records[method]["read_later"]]
        names = _with_imports(versions, method, read)
        return names | _inputs(plan, method, _named_in_sources(plan, names))

    groups: dict[str | None, str] = {}
    for group, names in old.groups.items():
        users = old.users.get(group)
        entries = set(users["given"] if users else names)
        for method in old.methods_of(group):
            named = _named(plan, old.users[group]["texts"], file_of(versions, method).parent)
            entries |= listed_by(method) | _inputs(plan, method, named)
        groups[group] = versions.add(entries, users)

    @cache
    def source_of(source: Source) -> Source:
        return replace(source, code=groups[source.code])

    @cache
    def parts_of(parts: tuple[Part, ...]) -> tuple[Part, ...]:
        return tuple(replace(part, code=groups.get(part.code)) for part in parts)

    def cell_of(cell: Cell) -> Cell:
        return replace(cell, source=source_of(cell.source), code=groups[cell.code])

    points = [replace(x, cell=cell_of(x.cell), parts=parts_of(x.parts)) for x in plan.points]
    return replace(plan, points=points)


def _addition_file(method: str, record: Record, addition: str) -> str:
    return layout.RECORD.format(name=f"{digest(method, record['digests'])}.{addition}")


def _digests(versions: Versions, method: str, read: Iterable[str]) -> dict[str, str]:
    """Without folders, whose lists change with the files that a method writes."""
    names = sorted(_with_imports(versions, method, read))
    return {x: versions.digest_of(x) for x in names if not x.startswith(OURS) and x[-1] != "/"}


def _reads_of(versions: Versions, method: str) -> Reads | None:
    loaded = user_files.copies_of(file_of(versions, method)).get(method.rpartition(":")[2])
    return loaded.reads if loaded else None


def _read_by(versions: Versions, method: str) -> set[str]:
    if not (reads := _reads_of(versions, method)):
        return set()
    paths = {*reads.code, *reads.data, *reads.folders}
    for copy in user_files.copies_of(file_of(versions, method)).values():
        paths |= copy.shared_code()
    counted = {x for path in paths for x in _counted_as(path)}
    inputs = (path for path in counted if not reads.has_made(path))
    names = {versions.name_of(path) for path in (*inputs, *code.ours(reads.our_modules))}
    names |= _variables(reads.variables)
    return names | {WORKING_FOLDER} if reads.has_relative_paths else names


def _variables(names: Iterable[str]) -> set[str]:
    return {VARIABLE + name for name in names if name not in _IGNORED_VARIABLES}


def _written_by(plan: Plan, method: str, read: Iterable[str], by_time: bool = True) -> set[str]:
    """Those of its own files that would otherwise count as inputs."""
    versions, reads = plan.versions, _reads_of(plan.versions, method)
    if not reads or not (by_time or reads.written):
        return set()
    names = _with_imports(versions, method, read)
    texts = (x for each in versions.users.values() for x in each["texts"])
    named = _named_in_sources(plan, names) + _named(plan, texts, file_of(versions, method).parent)
    paths = {versions.path_of(name) for names_of_text in named for name in names_of_text}
    paths |= {x for name in names if name[-1] == "/" for x in versions.path_of(name).glob("*")}
    if by_time:
        return {versions.name_of(x) for x in paths if x.is_file() and reads.has_made(x)}
    return {versions.name_of(path) for path in paths & {x.resolve() for x in reads.written}}


def _inputs(plan: Plan, method: str, named: list[set[str]]) -> set[str]:
    """Without what the records of the same source explain: files written, and variables read."""
    versions, explained = plan.versions, set[str]()
    for other, record in versions.records.items():
        if file_of(versions, other) == file_of(versions, method):
            explained.update(record["written"])
            explained.update(name for name in record["read"] if name.startswith(VARIABLE))
    return {name for names in named if not names & explained for name in names}


def _folder_of(name: str) -> str:
    return f"{Path(name).parent.as_posix()}/"


def _not_among(versions: Versions, names: set[str], listed: Iterable[str]) -> set[str]:
    """A method gets its paths with their links resolved."""
    rest = names - set(listed)
    if not rest:
        return rest
    return rest - {versions.name_of(versions.path_of(name)) for name in listed}


def _counted_as(path: Path) -> list[Path]:
    """A library counts by its RECORD, and one without a RECORD as the user's source."""
    if is_standard(path):
        return []
    return records_of(path) or [path]


def _with_imports(versions: Versions, method: str, read: Iterable[str]) -> set[str]:
    """With the method's file, and all modules and libraries that these import."""
    file = file_of(versions, method)
    search = [Path(place).resolve() for place in user_files.search_path(file)]
    found, waiting = set(), [versions.name_of(file), *read]
    while waiting:
        name = waiting.pop()
        if name not in found and not name.startswith((OURS, VARIABLE)):
            waiting += map(versions.name_of, _imported_by(versions.path_of(name), search))
        found.add(name)
    return found


def _imported_by(path: Path, search: list[Path]) -> Iterator[Path]:
    if is_record(path):
        yield from required_by(path)
    if not _is_source(path) or not (source := parsed(path)):
        return
    for name, level in source.imports:
        if code.is_ours(name) and not level:
            yield from code.ours([name])
            continue
        for root in path.parents[level - 1 : level] if level else search:
            for file in files_of(name, root):
                yield from _counted_as(file)


def _is_source(path: Path) -> bool:
    return path.suffix == ".py" and path.is_file() and not is_library(str(path))


def _named_in_sources(plan: Plan, names: Iterable[str]) -> list[set[str]]:
    found = []
    for name in names:
        path = plan.versions.path_of(name)
        if _is_source(path) and (source := parsed(path)):
            found += _named(plan, source.texts(), path.parent)
    return found


def _named(plan: Plan, texts: Iterable[str], beside_folder: Path) -> list[set[str]]:
    """For each text, what it names, alone or as in `folder / "data" / "weights.h5"`."""
    versions = plan.versions
    # A shell command names files by its words.
    pieces = (piece for text in texts for piece in (text, *text.split()))
    texts = {os.path.expanduser(x) for x in pieces if x and "\0" not in x}  # noqa: PTH111
    folders = {beside_folder, plan.base, plan.working_folder}
    for _ in range(_FOLDERS_DEEP):
        # Unlike pathlib's, the functions of os and glob take any text.
        inner = (folder / text for folder in folders for text in texts)
        folders |= {path.resolve() for path in inner if os.path.isdir(path)}  # noqa: PTH112

    def is_input(path: Path) -> bool:
        is_ours = versions.is_result(path.resolve()) or path.resolve() == plan.study_file
        return path.is_file() and not is_ours and not str(path).startswith(OF_THE_MACHINE)

    found = [{name} for name in _variables(texts & set(os.environ))]
    completed = [glob.escape(text) + ending for text in texts for ending in _ADDED_BY_READERS]
    for pattern in *map(_as_pattern, texts), *completed:
        paths = (x / name for x in folders for name in glob.glob(pattern, root_dir=x))  # noqa: PTH207
        found.append({versions.name_of(path) for path in paths if is_input(path)})
    return found


def _as_pattern(text: str) -> str:
    """A file's name with gaps stands for all that fit.

    >>> [_as_pattern(text) for text in ("w_{}.h5", "run%d.mat", "*.pt", "{} trials", "a[1].npy")]
    ['w_*.h5', 'run*.mat', '*.pt', '{} trials', 'a[[]1].npy']
    """
    if not re.search(r"\.[A-Za-z]\w{0,7}$", text):
        return glob.escape(text)
    return "*".join(map(glob.escape, re.split(r"\{[^{}]*\}|%[\d.]*[dsfg]|\*", text)))
