"""MATLAB's v5, v6 and v7 files. Version 7.3 is HDF5.

SciPy 1.17 cannot serve here, nor pymatreader, which calls it. `whosmat` fails on a file that holds
a string, a table or a date. `loadmat` allocates whatever a cell declares, and one damaged byte can
end it with a segmentation fault. To guard it one has to walk the file, which is all that reading
is. The tests hold a file of each kind.
"""

import struct
import zlib
from collections.abc import Iterator
from functools import partial
from math import prod
from pathlib import Path

import numpy as np

from fairstream.channels.files.variables import (
    VALUES,
    FileArray,
    Variable,
    check_cells,
    check_size,
    join_parts,
)
from fairstream.errors import FairstreamError

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CELL, _STRUCT, _NUMBERS, _OBJECT = 1, 2, range(6, 16), 17
_COMPLEX_FLAG = 0x800

Element = tuple[int, memoryview]


def mat_variables(path: Path) -> dict[str, Variable]:
    """A struct's fields are listed as `data.H`."""
    if path.stat().st_size > 16 * VALUES:
        raise FairstreamError("the file is over the limit of 2 GiB")
    raw = memoryview(path.read_bytes())
    order = "<" if raw[_HEADER - 2 : _HEADER] == b"IM" else ">"
    found: dict[str, Variable] = {}
    for element in _elements(raw[_HEADER:], order):
        if name := _Matrix(element, order, head_only=True).name:  # the objects' store has none
            found |= _variables(name, element, order)
    return found


def _variables(name: str, element: Element, order: str) -> dict[str, Variable]:
    head = _Matrix(element, order, head_only=True)
    if head.kind != _STRUCT or prod(head.shape) != 1:
        shape = head.shape if head.kind == _CELL or head.kind in _NUMBERS else ()
        is_real = head.kind in _NUMBERS and not head.is_complex
        return {name: Variable(shape, is_real, partial(_read, name, element, order))}
    matrix, found = _Matrix(element, order), dict[str, Variable]()
    (width,), names = matrix.numbers(), matrix.numbers().tobytes()
    for start in range(0, len(names), width or 1):
        field = names[start : start + width].split(b"\0")[0].decode("latin-1")
        found |= _variables(f"{name}.{field}", next(matrix.rest), order)
    return found


def _read(name: str, element: Element, order: str) -> FileArray:
    matrix = _Matrix(element, order)
    if matrix.kind != _CELL:
        return FileArray.whole(matrix.array(name), "matlab")
    count = prod(matrix.shape)
    check_cells(count)
    cells = np.empty(count, object)
    for index in range(count):
        cells[index] = _Matrix(next(matrix.rest), order).array(name)
    return FileArray.whole(cells.reshape(matrix.shape, order="F"), "matlab")


class _Matrix:
    """A variable, a field or a cell: its description, and the elements that follow that."""

    def __init__(self, element: Element, order: str, head_only: bool = False) -> None:
        kind, body = element
        if kind == _COMPRESSED:
            kind, body = _inflated(body, order, head_only)
        if kind != _MATRIX:
            raise ValueError("a variable has an unreadable part")
        self.order, self.rest = order, _elements(body, order)
        self.is_blank = not body  # an empty cell or field may be nothing at all
        flags = _NUMBERS[0] if self.is_blank else int(self.numbers()[0])
        self.kind, self.is_complex = flags & 0xFF, bool(flags & _COMPLEX_FLAG)
        has_shape = body and self.kind != _OBJECT
        self.shape = tuple(self.numbers().tolist()) if has_shape else (0, 0)
        self.name = bytes(next(self.rest)[1]).decode("latin-1") if body else ""

    def numbers(self) -> np.ndarray:
        kind, data = next(self.rest)
        return np.frombuffer(data, self.order + _TYPES[kind])

    def array(self, name: str) -> np.ndarray:
        if self.kind not in _NUMBERS:
            raise FairstreamError(
                f"{name} must be a full numeric array, or a cell array of those. Arrays of "
                "structs, text, tables, sparse matrices and cells within cells are not read."
            )
        check_size(self.shape)
        values = np.empty(0) if self.is_blank else self.numbers()
        values = join_parts(values, self.numbers()) if self.is_complex else values
        return values.reshape(self.shape, order="F")


def _elements(body: memoryview, order: str) -> Iterator[Element]:
    position = 0
    while position < len(body):
        kind, size = struct.unpack_from(f"{order}II", body, position)
        start, padding = position + 8, 0 if kind == _COMPRESSED else -size % 8
        if kind >> 16:  # up to four bytes share the tag
            kind, size, start, padding = kind & 0xFFFF, kind >> 16, position + 4, 4 - (kind >> 16)
        if start + size > len(body):
            raise EOFError("a variable is incomplete")
        yield kind, body[start : start + size]
        position = start + size + padding


def _inflated(packed: memoryview, order: str, head_only: bool) -> Element:
    head = zlib.decompressobj().decompress(packed[: 2**16], 2**10)
    kind, size = struct.unpack_from(f"{order}II", head)
    if head_only:
        return kind, memoryview(head)[8:]
    check_size([size // 16])
    inflater = zlib.decompressobj()
    whole = inflater.decompress(packed, size + 9)
    if not inflater.eof:  # the checksum comes last
        raise EOFError("a variable is incomplete")
    return kind, memoryview(whole)[8:]
