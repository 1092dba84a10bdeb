"""Locks on a results folder. The system frees them when a process ends, however it ends."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from fairstream.errors import FairstreamError
from fairstream.locking import why_no_flock
from fairstream.storage import layout
from fairstream.storage.exchange import settle
from fairstream.storage.folder import check, mark, remove_leftovers

_SECONDS_TO_END = 1  # for a run that has just been stopped


def claim(folder: Path, process: int | None = None) -> FileLock:
    """Take the folder for one run, in the name of the process that the user started."""
    check(folder)
    _require_flock(folder)
    lock, holder = (
        FileLock(folder / layout.RUN_LOCK, thread_local=False),
        folder / layout.RUN_HOLDER,
    )
    try:
        lock.acquire(timeout=_SECONDS_TO_END)
    except Timeout:
        who = ""
        with suppress(OSError, ValueError):
            who = f" ({holder.read_text(encoding='utf-8')})"
        raise FairstreamError(
            f"another run is using {folder}{who}. Wait for it, or choose another `results`."
        ) from None
    remove_leftovers(folder)
    with publishing(folder):
        mark(folder)
    holder.write_text(f"process {process or os.getpid()} on {socket.gethostname()}", "utf-8")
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
            f"the file system of {folder} has no flock ({reason}), which keeps two runs apart. "
            "Choose a `results` on another one, or have it mounted with flock."
        )
