"""File locks where the file system may have none.

There, filelock raises NotImplementedError, waits for ever, or takes a lock that outlives a
`kill -9`, depending on its version. So the file system is asked first.
"""

import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from tempfile import TemporaryFile


def why_no_flock(folder: Path) -> str | None:
    """The system's reason, if files in this folder cannot be locked."""
    folder.mkdir(parents=True, exist_ok=True)
    if sys.platform == "win32":
        return None
    import fcntl

    with TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.strerror
    return None


def lock_if_possible(path: Path, timeout: float = -1) -> AbstractContextManager[object]:
    """A lock that only saves repeated work, so that jobs can do without it."""
    from filelock import FileLock

    if why_no_flock(path.parent):
        return nullcontext()
    return FileLock(path, timeout=timeout)
