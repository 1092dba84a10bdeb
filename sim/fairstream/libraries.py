"""Which files are the user's, and which belong to Python, to us or to an installed library.

An installer lists a library's files and their hashes in its RECORD.
"""

import os
import re
import sysconfig
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from fairstream.values import digest

PACKAGE = Path(__file__).parent
_STANDARD = [Path(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib")]
_SITES = {"site-packages", "dist-packages"}


@cache
def is_library(place: str) -> bool:
    """Whether a file or folder is Python's, ours or an installed package's."""
    # The quickest tests come first, since loading a user's file asks this of every module.
    if place.startswith("<") or _SITES & set(place.split("/")):
        return True
    return _lies_in_library(Path(place).absolute()) or _lies_in_library(Path(place).resolve())


def _lies_in_library(path: Path) -> bool:
    if _SITES & set(path.parts) or path.is_relative_to(PACKAGE) or is_standard(path):
        return True
    return bool(records_of(path)) or path.is_relative_to(_numpy_folder())


def is_standard(path: Path) -> bool:
    """Whether it is part of Python."""
    return not _SITES & set(path.parts) and any(map(path.is_relative_to, _STANDARD))


@cache
def _numpy_folder() -> Path:
    """NumPy is a library however it got there, since it cannot be imported twice."""
    numpy = find_spec("numpy")
    assert numpy and numpy.origin
    return Path(numpy.origin).parent


def records_of(path: Path) -> list[Path]:
    """Those of the libraries that installed this file or folder."""
    for each in path, *path.parents:
        if found := _records_listing(each.parent, each.name):
            return found
    return []


@cache
def _records_listing(folder: Path, name: str) -> list[Path]:
    beginnings = [b"\n" + os.fsencode(name) + end for end in (b"/", b",")]
    listed = installed_in(folder).items()
    return [record for record, text in listed if any(each in text for each in beginnings)]


@cache
def installed_in(folder: Path) -> dict[Path, bytes]:
    """Each library's RECORD, and its text after a line break."""
    if not os.access(folder, os.R_OK):
        return {}
    return {record: b"\n" + record.read_bytes() for record in folder.glob("*.dist-info/RECORD")}


def is_record(path: Path) -> bool:
    return path.name == "RECORD" and path.parent.suffix == ".dist-info"


def record_digest(record: Path) -> str:
    """Without the scripts, the bytecode and the installer's notes, which differ between copies."""
    lines = record.read_text(encoding="utf-8").splitlines()
    return digest(sorted(x for x in lines if not re.match(r"\.\./|.*(\.pyc,|\.dist-info/)", x)))


def required_by(record: Path) -> list[Path]:
    """The libraries beside this one that it always needs."""
    metadata = record.with_name("METADATA")
    text = metadata.read_text(encoding="utf-8") if metadata.is_file() else ""
    required = re.findall(r"^Requires-Dist: *([\w.-]+)(?!.*extra *==)", text, re.MULTILINE)
    names = set(map(_normalised, required))
    others = installed_in(record.parents[1])
    return [each for each in others if _normalised(each.parent.name.partition("-")[0]) in names]


def _normalised(name: str) -> str:
    return re.sub(r"[-_.]+", "_", name).lower()
