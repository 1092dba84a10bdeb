"""A file's format, told from its first bytes, and NumPy's formats.

Headers are checked before any values are read.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from math import prod
from pathlib import Path
from typing import IO
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from fairstream.channels.files.variables import (
    Box,
    FileArray,
    Shape,
    Variable,
    check_numeric,
    check_size,
)
from fairstream.errors import FairstreamError

_HDF5 = b"\x89HDF\r\n\x1a\n"
UNNAMED = "(unnamed)"  # the one array of an .npy file

_PYTORCH = (
    "this is a PyTorch file. It holds a pickle, and pickles are not read, since they can run code. "
    "Save the tensor with numpy.save('H.npy', H.numpy(force=True))."
)
_PACKED = "this is a compressed file or an archive. Unpack it first."
_SPREADSHEET = "this is a spreadsheet. Save it as CSV."
_SAVE_V7 = "this is not a MATLAB v5, v7 or v7.3 file. Save it with save -v7."
# What else people give us, by an expression for its first bytes. The first match counts.
_UNREAD = {
    rb"\Z": "the file is empty",
    rb"version https://git-lfs": "this is a Git LFS pointer, not the data. Run git lfs pull.",
    rb"(\S*/)?annex/objects/": "this is a git-annex pointer, not the data. Run git annex get.",
    rb"(?i)\s*<(!doctype html|html)": "this is a web page, not the data. Download the raw file.",
    rb'.{4}\0{4}\{"': "this is a safetensors file. Save the tensor with numpy.save.",
    rb"\x80.{1,10}\x8a\nl\xfc\x9cF": _PYTORCH,  # before version 1.6
    rb"\x80[\x02-\x05]": "pickles are not read, since they can run code. Use numpy.save.",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|Rar!\x1a|.{257}ustar": _PACKED,
    rb"\xd0\xcf\x11\xe0": _SPREADSHEET,
    rb"PAR1|ARROW1": "this is a Parquet or Arrow table. Save it as CSV, or use numpy.save.",
    rb"# Created by Octave|Octave-1": _SAVE_V7,
}


def variables_in(path: Path) -> dict[str, Variable] | None:
    """The variables of a binary file, or None for a text file."""
    if path.exists() and not path.is_file():
        raise FairstreamError("this is not a file")
    with path.open("rb") as file:
        start = file.read(520)
    if start.startswith(b"\x93NUMPY"):
        return {UNNAMED: Variable((), False, partial(_open_npy, path))}
    if start.startswith((b"PK\3\4", b"PK\5\6")):
        return _npz_variables(path)
    if _HDF5 in (start[:8], start[512:]):
        from fairstream.channels.files.hdf5 import hdf5_variables

        return hdf5_variables(path)
    if start[124:128] in (b"\0\1IM", b"\1\0MI"):
        from fairstream.channels.files.matlab import mat_variables

        return mat_variables(path)
    for expression, advice in _UNREAD.items():
        if re.match(expression, start, re.DOTALL):
            raise FairstreamError(advice)
    if path.suffix.lower() == ".mat":
        raise FairstreamError(_SAVE_V7)
    if path.suffix.lower() in (".npy", ".npz", ".h5", ".hdf5") and b"\0" in start:
        raise FairstreamError(
            f"it does not begin as an {path.suffix} file does. It is damaged, or holds raw "
            "values without a header, as from tofile. Use numpy.save."
        )
    return None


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


def _open_npy(path: Path) -> FileArray:
    with path.open("rb") as file:
        shape, dtype = _header(file)
        _check(shape, dtype)
        surplus = path.stat().st_size - file.tell() - prod(shape) * dtype.itemsize
    if surplus > 0:
        raise FairstreamError("the file holds more than one array. Stack the trials and save once.")
    if surplus < 0:
        raise EOFError(f"{-surplus:,} bytes are missing")

    def read(box: Box) -> np.ndarray:
        # Mapped anew each time, so that the pages of earlier reads are given back.
        return np.array(np.load(path, mmap_mode="r")[box])

    return FileArray(shape, read, "numpy", chunk=(1,) * len(shape))


def _npz_variables(path: Path) -> dict[str, Variable]:
    with ZipFile(path) as archive:
        names = archive.namelist()
        members = [name for name in names if name.endswith(".npy")]
        headers = {name: _header(archive.open(name)) for name in members}
    if not members:
        if any(name.endswith("/data.pkl") for name in names):
            raise FairstreamError(_PYTORCH)
        is_spreadsheet = "xl/workbook.xml" in names or "content.xml" in names
        raise FairstreamError(_SPREADSHEET if is_spreadsheet else _PACKED)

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
