"""A table's column in HDF5: a dataset of a plain type, which MATLAB and Octave read too."""

import zlib
from collections.abc import Collection
from functools import lru_cache

import h5py
import numpy as np

_CHUNK = 2**12


def text_type(texts: Collection[str]) -> np.dtype:
    """Of a column of these, with room for the zero that ends a C string.

    Octave loads no file with text that is tagged UTF-8, so only text that needs the tag has it.
    """
    encoding = "ascii" if all(text.isascii() for text in texts) else "utf-8"
    return h5py.string_dtype(encoding, max((len(text.encode()) for text in texts), default=0) + 1)


class Column:
    """It packs its own chunks, since those of a key repeat and need only be packed once."""

    def __init__(self, group: h5py.Group, name: str, kind: np.dtype, notes: dict[str, str]) -> None:
        self._group, self._name, self._kind, self._notes = group, name, kind, notes
        self._rest, self._written = np.empty(0, kind), 0
        self._dataset: h5py.Dataset | None = None
        self._is_packed = kind.kind != "f"
        self._packed = lru_cache(maxsize=4)(lambda chunk: zlib.compress(chunk, 1))

    def extend(self, values: np.ndarray) -> None:
        values = np.concatenate([self._rest, values])
        whole = len(values) - len(values) % _CHUNK
        self._write(values[:whole])
        self._rest = values[whole:].copy()

    def close(self) -> None:
        if self._written:
            self._write(self._rest)
        elif len(self._rest):  # the whole table, which needs no index of chunks
            self._dataset = self._group.create_dataset(
                self._name, data=self._rest, dtype=self._kind
            )
        if self._dataset is not None:
            self._dataset.attrs.update(self._notes)

    def _write(self, values: np.ndarray) -> None:
        if not len(values):
            return
        if self._dataset is None:
            growing = {"maxshape": (None,), "chunks": (_CHUNK,)}
            packing = {"compression": 1} if self._is_packed else {}
            self._dataset = self._group.create_dataset(
                self._name, 0, self._kind, **growing, **packing
            )
        self._dataset.resize((self._written + len(values),))
        for first in range(0, len(values), _CHUNK):
            chunk = values[first : first + _CHUNK].tobytes().ljust(_CHUNK * values.itemsize, b"\0")
            stored = self._packed(chunk) if self._is_packed else chunk
            self._dataset.id.write_direct_chunk((self._written + first,), stored)
        self._written += len(values)
