"""The README of a results folder. Its last line vouches for the rest, so a user's is left alone."""

import os
from pathlib import Path

from fairstream.storage import layout
from fairstream.storage.files import atomically
from fairstream.values import digest

_MARK = "<!-- Written by fairstream, which leaves this file alone once it is edited. {} -->\n"


def write_readme(folder: Path, text: str) -> None:
    path = folder / layout.README
    if not os.path.lexists(path) or _is_ours(path):
        with atomically(path) as temporary:
            temporary.write_bytes(_signed(text).encode())


def _signed(text: str) -> str:
    return f"{text}\n{_MARK.format(digest(text))}"


def _is_ours(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    content = path.read_bytes().decode(errors="replace")
    return content == _signed(content.rpartition("\n<!--")[0])
