"""The results folder: its names, its format version and its lock."""

from pathlib import Path

from filelock import FileLock, Timeout

from fairstream.errors import FairstreamError
from fairstream.storage.files import PARTIAL, read_json, write_json

FORMAT_VERSION = 1
MARKER = "fairstream.json"
PROVENANCE = "provenance.json"
HDF5 = "results.h5"
REPORT = "report.html"
TABLES = {
    "summary": "summary.parquet",
    "streams": "streams.parquet",
    "ber": "ber.parquet",
    "ber_summary": "ber_summary.parquet",
    "trials": "trials/part-0.parquet",
    "errors": "errors/part-0.parquet",
    "traces": "traces.parquet",
    "jobs": "jobs.parquet",
}
PUBLISHED = [*TABLES.values(), HDF5, PROVENANCE]
BOOKKEEPING = ".run"
_OURS = {Path(name).parts[0] for name in [*PUBLISHED, REPORT]}
_OURS |= {"inputs", "shards", "figures", "tables"}


def check_version(version: object, place: Path) -> None:
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise FairstreamError(
            f"{place} has results of format {version}, and this fairstream reads formats up to "
            f"{FORMAT_VERSION}. Upgrade fairstream, or use another results folder."
        )


def read_record(path: Path) -> dict:
    """A JSON file of ours, in a format that we know."""
    try:
        record = read_json(path)
        version = record["format_version"]
    except (ValueError, KeyError, TypeError):
        raise FairstreamError(f"{path} is damaged. Delete it and run the study again.") from None
    check_version(version, path.parent)
    return record


def check(folder: Path) -> None:
    """Refuse a folder that a run could harm."""
    if folder.exists() and not folder.is_dir():
        raise FairstreamError(f"the results folder {folder} is a file")
    records = [
        read_record(folder / name) for name in (MARKER, PROVENANCE) if (folder / name).exists()
    ]
    is_ours = records or (folder / BOOKKEEPING).exists()
    if not is_ours and (taken := sorted(name for name in _OURS if (folder / name).exists())):
        raise FairstreamError(
            f"{folder} is not a results folder of fairstream, and a run would write over its "
            f"{taken[0]}. Choose another `results`."
        )


def claim(folder: Path) -> FileLock:
    """Take the folder for one run. The system frees the lock when the process ends, however."""
    check(folder)
    lock = FileLock(folder / BOOKKEEPING / "lock", thread_local=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise FairstreamError(
            f"another run is using {folder}. Wait for it, or choose another `results`."
        ) from None
    _remove_leftovers(folder)
    write_json(folder / MARKER, {"format_version": FORMAT_VERSION})
    return lock


def _remove_leftovers(folder: Path) -> None:
    """Of killed jobs. The folder may also hold a user's files, or another study's results."""
    patterns = [PARTIAL.replace("*", f"{name}.*") for name in (MARKER, *_OURS)]
    for name in BOOKKEEPING, "inputs/*", "shards/*/*", "trials", "errors":
        patterns.append(f"{name}/{PARTIAL}")
    for pattern in patterns:
        for leftover in folder.glob(pattern):
            leftover.unlink(missing_ok=True)


def provenance(folder: Path) -> dict:
    """The record of the run whose results are in the folder."""
    if (folder / MARKER).exists():
        read_record(folder / MARKER)
    if not (folder / PROVENANCE).exists():
        raise FairstreamError(
            f"{folder} holds no finished results. Run the study to its end first."
        )
    return read_record(folder / PROVENANCE)
