"""Which code is a library's, and which is the user's own."""

import csv
import os
import sysconfig
from functools import cache
from importlib.util import find_spec
from pathlib import Path


@cache
def is_library(place: str) -> bool:
    """Whether a file or folder is Python's, ours or an installed package's."""
    if place.startswith("<"):
        return True
    for path in Path(place).absolute(), Path(place).resolve():
        if {"site-packages", "dist-packages"} & set(path.parts):
            return True
        if any(map(path.is_relative_to, _known_libraries())):
            return True
        # As `pip install --target` leaves them.
        if any(each.name in installed_in(each.parent) for each in (path, *path.parents)):
            return True
    return False


@cache
def installed_in(folder: Path) -> dict[str, Path]:
    """The files and folders that an installer put there, each with its package's list of files."""
    found = {}
    for record in folder.glob("*.dist-info/RECORD") if os.access(folder, os.R_OK) else []:
        with record.open(encoding="utf-8", newline="") as file:
            for row in filter(None, csv.reader(file)):
                found[row[0].partition("/")[0]] = record
    return found


def local_builds(folder: Path, module: str) -> list[Path]:
    """If a module in this folder was installed from a local folder or wheel, its list of files.

    That has a hash of each, so it changes when the package is built and installed again.
    """
    found = []
    for origin in folder.glob("*.dist-info/direct_url.json"):
        record = origin.with_name("RECORD")
        if b'"file:' in origin.read_bytes() and record.is_file():
            lines = record.read_text(encoding="utf-8").splitlines()
            if any(line.startswith((f"{module}/", f"{module}.")) for line in lines):
                found.append(record)
    return found


@cache
def _known_libraries() -> list[Path]:
    """NumPy is among them however it got there, since it cannot be imported twice."""
    standard = [Path(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib")]
    numpy = find_spec("numpy")
    assert numpy and numpy.origin
    return [*standard, Path(__file__).parents[1], Path(numpy.origin).parent]
