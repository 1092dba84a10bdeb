"""Replace the tables or the report, so that a failure at any moment loses nothing.

    staging → incoming → the folder → outgoing → deleted, or set aside

Renaming `staging` commits its files: from then on readers find them, and `settle` finishes what
a killed job began. All old files leave before a new one arrives, so two runs never mix.
"""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fairstream.storage import formats, layout
from fairstream.storage.files import checksum, files_in, move, sync
from fairstream.storage.folder import check, mark, refuse_if_taken, set_aside

_RECORDS = {layout.PROVENANCE: formats.provenance, layout.REPORT_RECORD: formats.report}


@contextmanager
def replacing(folder: Path, record_name: str, record: formats.Record) -> Iterator[Path]:
    """Yield an empty folder to write in, and put its files in place if the block succeeds.

    The record goes with them, and lists them. The old report leaves in any case.
    """
    staging = folder / layout.STAGING
    staging.mkdir()
    try:
        yield staging
        names = files_in(staging)
        for name in names:
            sync(staging / name)
        checksums = {name: checksum(staging / name) for name in names}
        formats.write_record(staging / record_name, record | {"files": checksums})

        check(folder)  # a user's file may have come since the run was planned
        report = (formats.report(folder) or {}).get("files", {})
        refuse_if_taken(folder, sorted({*names} - {*report, *layout.PUBLISHED}))
        mark(folder, with_tables=True)
        _move(_in_order([*report, layout.REPORT_RECORD]), folder, folder / layout.OUTGOING)
        staging.rename(folder / layout.INCOMING)
    finally:
        settle(folder)


def settle(folder: Path) -> None:
    """Finish an exchange that was committed, and drop one that was not."""
    incoming, outgoing = folder / layout.INCOMING, folder / layout.OUTGOING
    names = _in_order(files_in(incoming))
    _move(names, folder, outgoing)
    _move(names, incoming, folder)
    _discard(folder, outgoing)
    for emptied in incoming, outgoing, folder / layout.STAGING:
        if emptied.exists():
            shutil.rmtree(emptied)


def _discard(folder: Path, outgoing: Path) -> None:
    """Delete the files that their checksums prove to be ours, and set the rest aside."""
    if not (names := _in_order(files_in(outgoing))):
        return
    known: dict[str, str | None] = {}
    for name, read in _RECORDS.items():
        has_left = (outgoing / name).exists()  # a kill can part a record from its files
        record = read(outgoing if has_left else folder) or {"files": {}}
        known |= record["files"]
        if has_left and any(record["files"].values()):
            known[name] = checksum(outgoing / name)
    ours = [name for name in names if known.get(name) and known[name] == checksum(outgoing / name)]
    if doubtful := [name for name in names if name not in ours]:
        set_aside(folder, outgoing, doubtful)
    for name in ours:
        (outgoing / name).unlink()


def _in_order(names: Iterable[str]) -> list[str]:
    """The page goes first. A record goes last, as it vouches for the rest."""
    return sorted(names, key=lambda name: (name in _RECORDS, name != layout.REPORT, name))


def _move(names: list[str], source: Path, target: Path) -> None:
    for name in names:
        if os.path.lexists(source / name):
            move(source / name, target / name)
