"""Files that appear whole or not at all."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fairstream.errors import FairstreamError


class DamagedFile(FairstreamError):
    def __init__(self, path: Path) -> None:
        super().__init__(
            f"{path.absolute()} is truncated or corrupt. Delete it and run the study again: "
            "only that file is redone."
        )


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a hidden name to write to, and rename it if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.urandom(6).hex()}.partial")
    try:
        yield temporary
        sync(temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def partial_glob(name: str) -> str:
    """Matches what `atomically` leaves of these files when it is killed."""
    return str(Path(name).with_name(f".{Path(name).name}.{'[0-9a-f]' * 12}.partial"))


def sync(path: Path) -> None:
    with path.open("r+b") as file:  # Windows syncs only a handle that can write
        os.fsync(file.fileno())


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def files_in(folder: Path) -> list[str]:
    paths = (path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(source, target)  # a folder in the results may be a link to another disk


def write_json(path: Path, content: Any) -> None:
    with atomically(path) as temporary:
        temporary.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except ValueError:
        raise DamagedFile(path) from None
