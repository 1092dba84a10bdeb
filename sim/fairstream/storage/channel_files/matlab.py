"""MATLAB's v5, v6 and v7 files. Version 7.3 is HDF5."""

import struct
import zlib
from io import BytesIO
from math import prod
from pathlib import Path

import numpy as np
from scipy.io.matlab import loadmat, varmats_from_mat, whosmat

from fairstream.errors import FairstreamError
from fairstream.storage.channel_files.stored import (
    VALUES,
    Stored,
    check_cells,
    check_size,
    read_variable,
)

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_CELL_CLASS, _NUMBER_CLASSES = 1, range(6, 16)
_COMPLEX_FLAG = 0x800


def read_mat(path: Path, variable: str | None) -> Stored:
    if path.stat().st_size > 16 * VALUES:
        raise FairstreamError("the file is over the limit of 2 GiB")
    with path.open("rb") as file:
        shapes = {name: shape for name, shape, _ in whosmat(file) if not name.startswith("__")}
        files = dict(varmats_from_mat(file))
    return read_variable(shapes, lambda name: _variable(name, files[name].getvalue()), variable)


def _variable(name: str, raw: bytes) -> Stored:
    """The values in a file of one variable."""
    header, body = raw[:_HEADER], raw[_HEADER:]
    order = "<" if header.endswith(b"IM") else ">"
    if struct.unpack_from(f"{order}I", body)[0] == _COMPRESSED:
        _, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body[8:], 8))
        check_size([size // 16])
        inflater = zlib.decompressobj()
        body = inflater.decompress(body[8:], size + 9)
        if not inflater.eof:  # the checksum comes last
            raise ValueError(f"{name} is incomplete")
    _check_declarations(name, memoryview(body), order)
    return Stored(np.asarray(loadmat(BytesIO(header + body))[name]), "matlab")


def _check_declarations(name: str, body: memoryview, order: str) -> None:
    """SciPy allocates what each cell declares and crashes on an unknown type, so look first."""
    position = values = cells = 0
    pending = 1

    def element() -> memoryview:
        nonlocal position
        kind, size = struct.unpack_from(f"{order}II", body, position)
        start, end = position + 8, position + 8 + size + -size % 8
        if kind >> 16:  # up to four bytes share the tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, position + 4, position + 8
        if kind not in _NUMBER_TYPES or start + size > len(body):
            raise ValueError(f"{name} has an unreadable part")
        position = end
        return body[start : start + size]

    while pending:
        kind, size = struct.unpack_from(f"{order}II", body, position)
        position, pending = position + 8, pending - 1
        if kind != _MATRIX:
            raise ValueError(f"{name} has an unreadable part")
        if size == 0:
            continue
        (flags,) = struct.unpack_from(f"{order}I", element())
        is_outer_cell = flags & 0xFF == _CELL_CLASS and not cells
        if not is_outer_cell and flags & 0xFF not in _NUMBER_CLASSES:
            raise FairstreamError(
                f"{name} must be a full numeric array, or a cell array of those. Structs, text, "
                "sparse matrices and cells within cells are not read."
            )
        count = prod(np.frombuffer(element(), f"{order}u4").tolist())
        element()  # the name
        if is_outer_cell:
            check_cells(cells := count)
            pending = count
        else:
            check_size([values := values + count])
            for _ in range(2 if flags & _COMPLEX_FLAG else 1):
                element()
