"""A table written to Parquet and to HDF5 at once, a few rows at a time.

Arrow's arrays are built from buffers, since `pyarrow.array` imports pandas. That takes 0.3 s, or a
fifth of a run after a small edit.
"""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fairstream.values import spell

_CHUNK = 2**12


def text_type(texts: Collection[str]) -> np.dtype:
    """Of a column of these, with room for the zero that ends a C string.

    Octave loads no file with text that is tagged UTF-8, so only text that needs the tag has it.
    """
    encoding = "ascii" if all(text.isascii() for text in texts) else "utf-8"
    return h5py.string_dtype(encoding, max((len(text.encode()) for text in texts), default=0) + 1)


class Hdf5Column:
    """A dataset that grows. Measured values hardly shrink, so they are not compressed.

    Most keys are the same all through a long table. Its first value is the dataset's fill value,
    which HDF5 gives wherever nothing was written.
    """

    def __init__(self, group: h5py.Group, name: str, kind: np.dtype, notes: dict[str, str]) -> None:
        self._group, self._name, self._kind, self._notes = group, name, kind, notes
        self._rest, self._written = np.empty(0, kind), 0
        self._dataset: h5py.Dataset | None = None
        self._fill = b""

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
            self._dataset.attrs.update(self._notes, axes="row")

    def _write(self, values: np.ndarray) -> None:
        if not len(values):
            return
        if self._dataset is None:
            self._dataset, self._fill = self._chunked_like(values[:_CHUNK]), values[:1].tobytes()
        self._dataset.resize((self._written + len(values),))
        if values.tobytes() != self._fill * len(values):  # as bytes, a NaN equals itself
            self._dataset[self._written :] = values
        self._written += len(values)

    def _chunked_like(self, values: np.ndarray) -> h5py.Dataset:
        is_measured = self._kind.kind == "f" and len(np.unique(values)) > 1
        return self._group.create_dataset(
            self._name,
            shape=0,
            dtype=self._kind,
            maxshape=(None,),
            chunks=(_CHUNK,),
            compression=None if is_measured else 1,
            shuffle=self._kind.kind == "i",
            fillvalue=values[0],
        )


ARROW = {
    str: pa.string(),
    float: pa.float64(),
    int: pa.int64(),
    np.uint64: pa.uint64(),
    bool: pa.bool_(),
}
_BUFFERED_ROWS = 2**15
# Parquet's writer holds a record of every row group until the end, so they should be large.
_ROW_GROUP_BYTES = 2**25


def empty_table(columns: dict[str, type]) -> pa.Table:
    return pa.schema({name: ARROW[kind] for name, kind in columns.items()}).empty_table()


def tag_of(path: Path) -> str | None:
    """The tag that a table was written with, if its footer can be read."""
    try:
        return (pq.read_schema(path).metadata or {}).get(b"plan", b"").decode()
    except (OSError, ValueError, pa.ArrowException):
        return None


def have_equal_rows(first: Path, second: Path) -> bool:
    """False too if one of the tables is missing or damaged."""
    try:
        return pq.ParquetFile(first).read().equals(pq.ParquetFile(second).read())
    except (OSError, pa.ArrowException):
        return False


class TableWriter:
    def __init__(
        self,
        path: Path,
        group: h5py.Group,
        columns: dict[str, type],
        text_types: dict[str, np.dtype],
        tag: str,
        notes: dict[str, dict[str, str]],
    ) -> None:
        """`notes` become each column's metadata and attributes."""
        path.parent.mkdir(exist_ok=True)
        fields = (pa.field(x, ARROW[kind], metadata=notes.get(x)) for x, kind in columns.items())
        self._columns, self._schema = columns, pa.schema(fields, {"plan": tag})
        repetitive = [name for name, kind in columns.items() if kind is not float]
        self._parquet = pq.ParquetWriter(path, self._schema, use_dictionary=repetitive)
        self._types = {
            name: text_types[name] if kind is str else np.dtype("u1" if kind is bool else kind)
            for name, kind in columns.items()
        }
        self._hdf5 = {x: Hdf5Column(group, x, self._types[x], notes.get(x, {})) for x in columns}
        self._waiting: list[dict[str, Any]] = []
        self._counts: list[int] = []
        self._rows = 0
        self._row_group: list[pa.RecordBatch] = []

    def append(self, **values: Any) -> None:
        """Arrays of one length, and single values that repeat. What is left out or None is null."""
        rows = next((len(value) for value in values.values() if type(value) is np.ndarray), 1)
        self._waiting.append(values)
        self._counts.append(rows)
        self._rows += rows
        if self._rows >= _BUFFERED_ROWS:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._end_row_group()
        self._parquet.close()
        for column in self._hdf5.values():
            column.close()

    def _flush(self) -> None:
        if not self._waiting:
            return
        arrays = []
        for name, kind in self._columns.items():
            given = [values.get(name) for values in self._waiting]
            valid = np.repeat([value is not None for value in given], self._counts)
            if kind is str:
                column, *buffers = self._texts(name, given)
            else:
                column, *buffers = self._numbers(name, given)
            if kind is float:
                valid &= ~np.isnan(column)
            self._hdf5[name].extend(column)
            buffers = [
                None if valid.all() else pa.py_buffer(_bits(valid)),
                *map(pa.py_buffer, buffers),
            ]
            arrays.append(pa.Array.from_buffers(ARROW[kind], self._rows, buffers))
        self._row_group.append(pa.RecordBatch.from_arrays(arrays, schema=self._schema))
        self._waiting, self._counts, self._rows = [], [], 0
        if sum(batch.nbytes for batch in self._row_group) >= _ROW_GROUP_BYTES:
            self._end_row_group()

    def _texts(self, name: str, given: list[Any]) -> tuple[Any, ...]:
        """The column for HDF5, and then Arrow's buffers."""
        texts = [_as_text(value).encode() for value in given]
        offsets = np.zeros(self._rows + 1, np.int32)
        np.cumsum(np.repeat([*map(len, texts)], self._counts), out=offsets[1:])
        joined = b"".join(text * rows for text, rows in zip(texts, self._counts, strict=True))
        return np.repeat(np.array(texts, self._types[name]), self._counts), offsets, joined

    def _numbers(self, name: str, given: list[Any]) -> tuple[Any, ...]:
        column, first = np.empty(self._rows, self._types[name]), 0
        nothing = np.nan if self._columns[name] is float else 0
        for rows, value in zip(self._counts, given, strict=True):
            column[first : first + rows] = nothing if value is None else value
            first += rows
        return column, _bits(column) if self._columns[name] is bool else column

    def _end_row_group(self) -> None:
        if self._row_group:
            self._parquet.write_table(pa.Table.from_batches(self._row_group))
        self._row_group = []


def _as_text(value: str | float | None) -> str:
    if value is None:
        return ""
    return value if isinstance(value, str) else spell(value)


def _bits(truths: np.ndarray) -> np.ndarray:
    return np.packbits(truths, bitorder="little")
