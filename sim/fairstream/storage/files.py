"""Files that appear whole or not at all."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fairstream.errors import FairstreamError

PARTIAL = ".*.partial"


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
    temporary = path.with_name(PARTIAL.replace("*", f"{path.name}.{os.urandom(6).hex()}"))
    try:
        yield temporary
        with temporary.open("rb") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_json(path: Path, content: Any) -> None:
    with atomically(path) as temporary:
        temporary.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except ValueError:
        raise DamagedFile(path) from None
