"""Put a new report into the results folder, and take an old one out."""

import shutil
from pathlib import Path

from fairstream.storage.files import read_json, write_json
from fairstream.storage.folder import BOOKKEEPING

_LISTING = f"{BOOKKEEPING}/report-files.json"


def remove_report(folder: Path) -> None:
    """Only the files that a report made, since users keep their own beside them."""
    if (listing := folder / _LISTING).exists():
        for name in read_json(listing):
            (folder / name).unlink(missing_ok=True)


def install_report(folder: Path) -> None:
    from fairstream.report.build import write_report
    from fairstream.results.reader import open_results

    staging = folder / BOOKKEEPING / "staging"
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir()
    write_report(open_results(folder), staging)
    names = [path.relative_to(staging) for path in staging.rglob("*") if path.is_file()]
    write_json(folder / _LISTING, [str(name) for name in names])
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (staging / name).replace(folder / name)
    shutil.rmtree(staging)
