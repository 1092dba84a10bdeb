"""Whose a results folder is, and taking it for a run."""

import os
import sys
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from fairstream.errors import WARNING, FairstreamError
from fairstream.storage import formats, layout
from fairstream.storage.files import move, partial_glob


def check(folder: Path) -> None:
    """Refuse a folder in which a run would write over files that it did not make."""
    if folder.exists() and not folder.is_dir():
        raise FairstreamError(f"the results folder {folder} is a file")
    if formats.marker(folder) or formats.provenance(folder) or plans(folder):
        refuse_if_taken(folder, [] if _has_tables(folder) else layout.PUBLISHED)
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
    """Of earlier jobs. The folder may also hold a user's files, or another study's results."""
    patterns = [partial_glob(name) for name in (layout.MARKER, layout.README, *layout.PUBLISHED)]
    patterns += [partial_glob(f"{place}/*") for place in (layout.BOOKKEEPING, *layout.OWNERS)]
    of_jobs = layout.BATCH, layout.JOB_JOURNAL, layout.JOB_STAMP, layout.JOB_LOG
    patterns += [each.format(name=f"*-{layout.DIGEST}*") for each in of_jobs]
    _remove(folder, patterns)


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
