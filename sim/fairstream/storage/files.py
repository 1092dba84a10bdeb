"""Files that appear whole or not at all."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fairstream.errors import FairstreamError
from fairstream.storage import layout
from fairstream.values import checksum

_CORRUPT = "is truncated or corrupt. Delete it and run the study again: only that file is redone."


class DamagedFile(FairstreamError):
    """Its arguments are its `args`, or it could not be passed on from a worker."""

    def __init__(self, path: Path, problem: str = _CORRUPT) -> None:
        super().__init__(path.absolute(), problem)

    def __str__(self) -> str:
        return "{} {}".format(*self.args)


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a hidden name to write to, and rename it if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = hidden_name(path)
    try:
        yield temporary
        sync(temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def hidden_name(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.urandom(6).hex()}.partial")


def partial_glob(name: str) -> str:
    """Matches what `atomically` leaves of these files when it is killed."""
    return str(Path(name).with_name(f".{Path(name).name}.{'[0-9a-f]' * 12}.partial"))


def sync(path: Path) -> None:
    with path.open("r+b") as file:  # Windows syncs only a handle that can write
        os.fsync(file.fileno())


class Checksums:
    """Of the files of a results folder. A file is hashed again only if its size or time differs.

    That misses a bit that a disk has flipped, so whatever reads a file uses `checksum`.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._has_news = folder, False
        self._known: dict[str, list] = {}  # by name: the size, the time and the checksum
        with suppress(OSError, ValueError, TypeError):
            stored = dict(json.loads((folder / layout.CHECKSUMS).read_bytes()))
            self._known = {name: [size, time, of] for name, (size, time, of) in stored.items()}

    def of(self, name: str, moved_to: Path | None = None) -> str | None:
        """None if there is no such file."""
        path = (moved_to or self._folder) / name
        if not path.is_file():
            return None
        signature = _size_and_time(path)
        if self._known.get(name, [])[:2] != signature:
            self._known[name], self._has_news = [*signature, checksum(path)], True
        return self._known[name][2]

    def remember(self, checksums: dict[str, str]) -> None:
        for name, known in checksums.items():
            self._known[name], self._has_news = [*_size_and_time(self._folder / name), known], True

    def accept_new_times(self, names: list[str]) -> None:
        """For files that were only touched."""
        there = [name for name in names if name in self._known and (self._folder / name).exists()]
        same = [x for x in there if (self._folder / x).stat().st_size == self._known[x][0]]
        self.remember({name: self._known[name][2] for name in same})

    def save(self) -> None:
        if self._has_news:
            there = {x: known for x, known in self._known.items() if (self._folder / x).exists()}
            with suppress(OSError):  # it only saves time, and the folder may be read-only
                write_json(self._folder / layout.CHECKSUMS, there, indent=None)


def _size_and_time(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def discard(folder: Path, name: str) -> None:
    """Delete a folder within the results. It leaves at one stroke, so no reader finds half of it.

    NFS keeps a deleted file under another name while a program has it open, and refuses to remove
    its folder. What cannot go now stays in the trash until a later call.
    """
    trash = folder / layout.TRASH
    if (folder / name).exists():
        trash.mkdir(exist_ok=True)
        (folder / name).rename(trash / os.urandom(6).hex())
    shutil.rmtree(trash, ignore_errors=True)


def link_or_copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except OSError:  # not every disk has links
        shutil.copyfile(source, target)
        sync(target)


def files_in(folder: Path) -> list[str]:
    paths = (path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(source, target)  # a folder in the results may be a link to another disk


def write_json(path: Path, content: Any, indent: int | None = 1) -> None:
    with atomically(path) as temporary:
        temporary.write_text(json.dumps(content, indent=indent) + "\n", encoding="utf-8")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except ValueError:
        raise DamagedFile(path) from None
