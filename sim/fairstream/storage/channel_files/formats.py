"""A file's format, told from its first bytes, and NumPy's formats.

Headers are checked before any values are read.
"""

import errno
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from math import prod
from pathlib import Path
from typing import IO
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from fairstream.errors import FairstreamError
from fairstream.storage.channel_files.variables import (
    Box,
    FileArray,
    Shape,
    Variable,
    check_numeric,
    check_size,
    choose,
)

_HDF5 = b"\x89HDF\r\n\x1a\n"
_NO_MEMORY = re.compile("memory allocation failed|allocate memory|out of memory", re.IGNORECASE)


def open_array(path: Path, variable: str | Sequence[str] | None, symbol: str) -> FileArray | None:
    """The variable in a binary file, or None for text."""
    if path.exists() and not path.is_file():
        raise FairstreamError("this is not a file")
    with path.open("rb") as file:
        start = file.read(520)
    with decoding():
        if start.startswith(b"\x93NUMPY"):
            if variable is not None:
                raise FairstreamError("an .npy file holds one unnamed array: leave out variable")
            return open_npy(path)
        if start.startswith(b"PK"):
            return choose(npz_variables(path), variable, symbol)
        if _HDF5 in (start[:8], start[512:]):
            from fairstream.storage.channel_files.hdf5 import hdf5_variables

            return choose(hdf5_variables(path), variable, symbol)
        if start[124:128] in (b"\0\1IM", b"\1\0MI"):
            from fairstream.storage.channel_files.matlab import mat_variables

            return choose(mat_variables(path), variable, symbol)
    if start.startswith(b"\x80"):
        raise FairstreamError("pickles are not read, since they can run code. Use numpy.save.")
    if start.startswith((b"# Created by Octave", b"Octave-1")) or path.suffix.lower() == ".mat":
        raise FairstreamError("this is no MATLAB v5, v7 or v7.3 file. Save it with save -v7.")
    return None


@contextmanager
def decoding() -> Iterator[None]:
    try:
        yield
    except (FairstreamError, ImportError, MemoryError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # on a damaged file, the libraries raise nearly every kind
        if getattr(error, "errno", None) == errno.ENOMEM or _NO_MEMORY.search(str(error)):
            raise MemoryError from error
        raise FairstreamError(f"the file is damaged or cut short ({error!r})") from error


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Whatever keeps the block from reading the file becomes a refusal that names it."""
    try:
        yield
    except FairstreamError as error:
        raise FairstreamError(f"{path}: {error}") from None
    except MemoryError:
        raise FairstreamError(
            f"{path}: there is not enough memory to read it. Free some, or save the values as "
            ".npy or HDF5, which a study reads in parts."
        ) from None
    except OSError as error:
        raise FairstreamError(f"{path}: cannot read the file: {error.strerror or error}") from None


def open_npy(path: Path) -> FileArray:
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

    return FileArray(shape, read, "numpy", chunk=(1,) * len(shape))


def npz_variables(path: Path) -> dict[str, Variable]:
    with ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        headers = {name: _header(archive.open(name)) for name in members}
    if not members:
        raise FairstreamError("this archive is no .npz file. Save a spreadsheet as CSV.")

    def read(member: str) -> FileArray:
        _check(*headers[member])
        with ZipFile(path) as archive:
            return FileArray.whole(
                npy.read_array(archive.open(member), allow_pickle=False), "numpy"
            )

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
