"""`.npy` and `.npz` files. Headers are checked before any values are read."""

from functools import partial
from math import prod
from pathlib import Path
from typing import IO
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from fairstream.errors import FairstreamError
from fairstream.storage.channel_files.stored import Box, Shape, Stored, check_numeric, check_size
from fairstream.storage.channel_files.variables import Variable


def open_npy(path: Path) -> Stored:
    with path.open("rb") as file:
        shape, dtype = _header(file)
        _check(shape, dtype)
        surplus = path.stat().st_size - file.tell() - prod(shape) * dtype.itemsize
    if surplus > 0:
        raise FairstreamError("more follows the first array. Stack the trials and save once.")
    if surplus < 0:
        raise EOFError(f"{-surplus:,} bytes are missing")

    def read(box: Box) -> np.ndarray:
        # Mapped anew each time, so that the pages of earlier reads are given back.
        return np.array(np.load(path, mmap_mode="r")[box])

    return Stored(shape, read, "numpy", chunk=(1,) * len(shape))


def npz_variables(path: Path) -> dict[str, Variable]:
    with ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        headers = {name: _header(archive.open(name)) for name in members}
    if not members:
        raise FairstreamError("this archive is no .npz file. Save a spreadsheet as CSV.")

    def read(member: str) -> Stored:
        _check(*headers[member])
        with ZipFile(path) as archive:
            return Stored.whole(npy.read_array(archive.open(member), allow_pickle=False), "numpy")

    return {
        name.removesuffix(".npy"): Variable(shape, dtype.kind in "iuf", partial(read, name))
        for name, (shape, dtype) in headers.items()
    }


def _header(file: IO[bytes]) -> tuple[Shape, np.dtype]:
    is_first_version = npy.read_magic(file) == (1, 0)
    read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _check(shape: Shape, dtype: np.dtype) -> None:
    if dtype.hasobject:
        raise FairstreamError(
            "an array of objects is a pickle, and pickles are not read, since they can run code. "
            "For unequal users, save a block matrix or pad with zeros."
        )
    check_numeric(dtype)
    check_size(shape)
