"""A results folder: whose it is, its locks, and replacing its tables without losing anything.

    staging → incoming → the folder → outgoing → deleted, or set aside

Renaming `staging` commits its files: from then on readers find them, and `settle` finishes what
a killed job began. All old files leave before a new one arrives, so two runs never mix.
"""

import os
import socket
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from fairstream.errors import WARNING, FairstreamError
from fairstream.processes import why_no_flock
from fairstream.storage import formats, layout
from fairstream.storage.files import (
    Checksums,
    atomically,
    discard,
    files_in,
    move,
    partial_glob,
    sync,
)
from fairstream.values import checksum, digest


def check(folder: Path) -> None:
    """Refuse a folder in which a run would write over files that it did not make."""
    if folder.exists() and not folder.is_dir():
        raise FairstreamError(f"the results folder {folder} is a file")
    if formats.marker(folder) or formats.provenance(folder) or plans(folder):
        refuse_if_taken(
            folder,
            [] if _has_tables(folder) else [*layout.PUBLISHED, layout.HDF5, layout.HDF5_RECORD],
        )
        has_report = formats.report(folder) or formats.report(folder / layout.INCOMING)
        refuse_if_taken(folder, [] if has_report else [layout.REPORT])
    elif taken := _taken(folder, layout.RESERVED):
        raise FairstreamError(
            f"{folder} is not a results folder of fairstream, and a run would write over its "
            f"{taken}. Choose another `results`."
        )


def refuse_if_taken(folder: Path, names: Iterable[str]) -> None:
    if taken := _taken(folder, names):
        raise FairstreamError(
            f"fairstream did not make {taken} in {folder}, and will not write over it. "
            "Move it, or choose another `results`."
        )


def plans(folder: Path) -> list[Path]:
    """The frozen plans of the runs that have used the folder."""
    return sorted(folder.glob(layout.PLAN.format(digest=layout.DIGEST)))


def mark(folder: Path, *, with_tables: bool = False) -> None:
    has_tables = with_tables or _has_tables(folder)
    if (folder / layout.MARKER).exists() and not formats.marker(folder):
        set_aside(folder, folder, [layout.MARKER])
    formats.write_record(folder / layout.MARKER, {"has_tables": has_tables})


def set_aside(folder: Path, source: Path, names: list[str]) -> None:
    """Keep files that are in the way, and that a user may have changed."""
    places = (folder / layout.SET_ASIDE / str(number) for number in count(1))
    place = next(place for place in places if not place.exists())
    for name in names:
        move(source / name, place / name)
    print(
        f"{WARNING}no checksum shows that {_some(names)} came from fairstream unchanged, "
        f"so the old content is kept in {place}",
        file=sys.stderr,
    )


def remove_leftovers(folder: Path) -> None:
    """Delete what earlier jobs left, but no file of a user and no result of another study."""
    patterns = [partial_glob(name) for name in (layout.MARKER, layout.README, *layout.PUBLISHED)]
    places = layout.BOOKKEEPING, layout.FRAGMENTS, layout.SECTIONS, *layout.OWNERS
    patterns += [partial_glob(f"{place}/*") for place in places]
    patterns.append(partial_glob(partial_glob(layout.NEW_HDF5)))
    patterns.append(partial_glob(layout.TASK.format(name=layout.ANY_TASK)))
    patterns.append(layout.RECORDED.format(digest=layout.DIGEST))
    _remove(folder, patterns)
    for task in folder.glob(layout.TASK.format(name=layout.ANY_TASK)):
        name = f"{task.parent.name}/{task.stem}"
        if not (folder / layout.STAMP.format(name=name)).exists():
            (folder / layout.JOB_LOG.format(name=name)).unlink(missing_ok=True)
            task.unlink()


def remove_channel_copies(folder: Path) -> None:
    copies = layout.CHANNEL_COPY.format(digest=layout.DIGEST)
    _remove(folder, [copies, f"{copies}-lock"])


def _remove(folder: Path, patterns: list[str]) -> None:
    for pattern in patterns:
        for path in folder.glob(pattern):
            path.unlink(missing_ok=True)


def _has_tables(folder: Path) -> bool:
    """Whether files with the tables' names are from a run, even if they are now damaged."""
    marker = formats.marker(folder)
    is_marked = marker["has_tables"] if marker else (folder / layout.MARKER).exists()
    return is_marked or bool(formats.provenance(folder))


def _taken(folder: Path, names: Iterable[str]) -> str:
    return _some([name for name in names if os.path.lexists(folder / name)])


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if names[3:] else "")


_RECORDS = {
    layout.PROVENANCE: formats.provenance,
    layout.HDF5_RECORD: formats.hdf5,
    layout.REPORT_RECORD: formats.report,
}


@contextmanager
def replacing(folder: Path, record_name: str, record: formats.Record) -> Iterator[Path]:
    """Yield an empty folder to write in, and put its files in place if the block succeeds.

    The record goes with them, and lists them. The block may add to it, and may name under `files`
    those that it has synced and hashed. With the old tables go their report and results.h5.
    """
    staging = folder / layout.STAGING
    staging.mkdir()
    try:
        yield staging
        known, checksums = record.get("files", {}), {}
        for name in files_in(staging):
            if name not in known:
                sync(staging / name)
            checksums[name] = known.get(name) or checksum(staging / name)
        formats.write_record(staging / record_name, record | {"files": checksums})

        check(folder)  # a user's file may have come since the run was planned
        leaving = []
        if record_name != layout.HDF5_RECORD:
            leaving += [*(formats.report(folder) or {}).get("files", {}), layout.REPORT_RECORD]
        if record_name != layout.REPORT_RECORD:
            leaving += [layout.HDF5, layout.HDF5_RECORD]
        ours = {*leaving, *layout.PUBLISHED, *_parts_in(folder)}
        refuse_if_taken(folder, sorted(checksums.keys() - ours))
        mark(folder, with_tables=True)
        _move(_in_order(leaving), folder, folder / layout.OUTGOING)
        staging.rename(folder / layout.INCOMING)
    finally:
        settle(folder)
    remembered = Checksums(folder)
    remembered.remember(checksums)
    remembered.save()


def settle(folder: Path) -> None:
    """Finish an exchange that was committed, and drop one that was not."""
    incoming, outgoing = folder / layout.INCOMING, folder / layout.OUTGOING
    names = _in_order(files_in(incoming))
    if tables := formats.provenance(incoming):  # the old tables may have had more parts
        _move([name for name in _parts_in(folder) if name not in tables["files"]], folder, outgoing)
    _move(names, folder, outgoing)
    _move(names, incoming, folder)
    _spare_doubtful(folder, outgoing)
    for name in layout.OUTGOING, layout.INCOMING, layout.STAGING:
        discard(folder, name)


def _parts_in(folder: Path) -> list[str]:
    paths = (path for pattern in layout.ANY_PART for path in folder.glob(pattern))
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def _spare_doubtful(folder: Path, outgoing: Path) -> None:
    """Set aside the files that no checksum proves to be ours."""
    names = _in_order(files_in(outgoing))
    if not names:
        return
    known: dict[str, str | None] = {}
    for name, read in _RECORDS.items():
        has_left = (outgoing / name).exists()  # a kill can part a record from its files
        record = read(outgoing if has_left else folder) or {"files": {}}
        known = record["files"] | known
        if has_left and any(record["files"].values()):
            known[name] = checksum(outgoing / name)
    found = Checksums(folder)
    if doubtful := [x for x in names if not known.get(x) or known[x] != found.of(x, outgoing)]:
        set_aside(folder, outgoing, doubtful)


def _in_order(names: Iterable[str]) -> list[str]:
    """The page goes first. A record goes last, as it vouches for the rest."""
    return sorted(names, key=lambda name: (name in _RECORDS, name != layout.REPORT, name))


def _move(names: list[str], source: Path, target: Path) -> None:
    for name in names:
        if os.path.lexists(source / name):
            move(source / name, target / name)


_SECONDS_TO_END = 1  # for a run that has just been stopped


def claim(folder: Path, process: int | None = None) -> FileLock:
    """Take the folder for one run, in the name of the process that the user started."""
    check(folder)
    _require_flock(folder)
    lock = FileLock(folder / layout.RUN_LOCK, thread_local=False)
    holder = folder / layout.RUN_HOLDER
    try:
        lock.acquire(timeout=_SECONDS_TO_END)
    except Timeout:
        who = ""
        with suppress(OSError, ValueError):
            who = f" ({holder.read_text(encoding='utf-8')})"
        raise FairstreamError(
            f"another run is using {folder}{who}. Wait for it, or choose another `results`."
        ) from None
    try:
        remove_leftovers(folder)
        with publishing(folder):
            mark(folder)
        holder.write_text(f"process {process or os.getpid()} on {socket.gethostname()}", "utf-8")
    except BaseException:
        lock.release()  # a notebook keeps the exception, and with it the lock
        raise
    return lock


@contextmanager
def publishing(folder: Path) -> Iterator[None]:
    """The right to replace the tables or the report. On a cluster, a job can outlive its run."""
    _require_flock(folder)  # a node may mount the folder differently
    with FileLock(folder / layout.PUBLISHING_LOCK):
        settle(folder)
        yield


def _require_flock(folder: Path) -> None:
    if reason := why_no_flock(folder / layout.BOOKKEEPING):
        raise FairstreamError(
            f"the file system of {folder} has no flock ({reason}). "
            "Without file locks, two runs could write to the same folder. "
            "Choose a `results` on another one, or have it mounted with flock."
        )


_MARK = "<!-- Written by fairstream, which leaves this file alone once it is edited. {} -->\n"


def write_readme(folder: Path, text: str) -> None:
    path = folder / layout.README
    if not os.path.lexists(path) or _is_ours(path):
        with atomically(path) as temporary:
            temporary.write_bytes(_signed(text).encode())


def _signed(text: str) -> str:
    return f"{text}\n{_MARK.format(digest(text))}"


def _is_ours(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    content = path.read_bytes().decode(errors="replace")
    return content == _signed(content.rpartition("\n<!--")[0])
