"""The one earlier run that a folder keeps, as far as a comparison needs it."""

import os
import shutil
from pathlib import Path

from fairstream.storage import layout
from fairstream.storage.edition import Edition

_TABLES = "summary", "ber", "ber_summary", "trials", "errors", "jobs"


def keep_as_earlier(edition: Edition) -> None:
    """As links where the disk has them, so that nothing is copied."""
    kept = edition.folder / layout.EARLIER
    names = [edition.table(table).relative_to(edition.folder) for table in _TABLES]
    _remove(arriving := kept.with_suffix(".arriving"))
    for name in (*names, Path(layout.PROVENANCE)):
        (arriving / name).parent.mkdir(parents=True, exist_ok=True)
        try:
            os.link(edition.folder / name, arriving / name)
        except OSError:
            shutil.copyfile(edition.folder / name, arriving / name)
    drop_earlier(edition.folder)
    arriving.rename(kept)


def drop_earlier(folder: Path) -> None:
    """It leaves at one stroke, so that no reader finds half of it."""
    kept = folder / layout.EARLIER
    _remove(leaving := kept.with_suffix(".leaving"))
    if kept.exists():
        _remove(kept.rename(leaving))


def _remove(folder: Path) -> None:
    if folder.exists():
        shutil.rmtree(folder)
