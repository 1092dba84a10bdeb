"""`.npy` and `.npz` files. Headers are checked before any values are read."""

from pathlib import Path
from typing import IO
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from fairstream.errors import FairstreamError
from fairstream.storage.channel_files.stored import (
    Shape,
    Stored,
    check_numeric,
    check_size,
    read_variable,
)


def read_npy(path: Path, variable: str | None) -> Stored:
    if variable is not None:
        raise FairstreamError("an .npy file holds one array without a name: leave out variable")
    with path.open("rb") as file:
        stored = _array(file)
        if file.read(1):
            raise FairstreamError("more follows the first array. Stack the trials and save once.")
    return stored


def read_npz(path: Path, variable: str | None) -> Stored:
    with ZipFile(path) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise FairstreamError("this archive is no .npz file. Save a spreadsheet as CSV.")
        shapes = {name: _header(archive.open(f"{name}.npy"))[0] for name in names}
        return read_variable(shapes, lambda name: _array(archive.open(f"{name}.npy")), variable)


def _header(file: IO[bytes]) -> tuple[Shape, np.dtype]:
    is_first_version = npy.read_magic(file) == (1, 0)
    read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _array(file: IO[bytes]) -> Stored:
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise FairstreamError(
            "an array of objects is a pickle, and pickles are not read, since they can run code. "
            "For unequal users, save a block matrix or pad with zeros."
        )
    check_numeric(dtype)
    check_size(shape)
    file.seek(0)
    return Stored(npy.read_array(file, allow_pickle=False), "numpy")
