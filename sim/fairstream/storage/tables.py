"""A table written to Parquet and to HDF5 at once, a few rows at a time."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fairstream.values import spell

ARROW = {str: pa.string(), float: pa.float64(), int: pa.int64(), bool: pa.bool_()}
_BUFFERED_ROWS = 2**13
# Parquet's writer holds a record of every row group until the end, so they should be large.
_ROW_GROUP_BYTES = 2**25


def empty_table(columns: dict[str, type]) -> pa.Table:
    return pa.schema({name: ARROW[kind] for name, kind in columns.items()}).empty_table()


def text_type(texts: Collection[str]) -> np.dtype:
    """Of a column of these in HDF5, with room for the zero that ends a C string.

    Octave loads no file with text that is tagged UTF-8, so only text that needs the tag has it.
    """
    encoding = "ascii" if all(text.isascii() for text in texts) else "utf-8"
    return h5py.string_dtype(encoding, max(len(text.encode()) for text in texts) + 1)


def tag_of(path: Path) -> str | None:
    """The tag that a table was written with, if its footer can be read."""
    try:
        return (pq.read_schema(path).metadata or {}).get(b"plan", b"").decode()
    except (OSError, ValueError, pa.ArrowException):
        return None


class TableWriter:
    """In HDF5 a column is a dataset of plain types, which MATLAB and Octave read too."""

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
        self._columns, self._group, self._notes = columns, group, notes
        path.parent.mkdir(exist_ok=True)
        fields = (pa.field(x, ARROW[kind], metadata=notes.get(x)) for x, kind in columns.items())
        self._schema = pa.schema(fields, {"plan": tag})
        repetitive = [name for name, kind in columns.items() if kind is not float]
        self._parquet = pq.ParquetWriter(path, self._schema, use_dictionary=repetitive)
        self._types = {
            name: text_types[name] if kind is str else "u1" if kind is bool else kind
            for name, kind in columns.items()
        }
        self._waiting: list[tuple[int, dict[str, Any]]] = []
        self._rows = 0
        self._row_group: list[pa.RecordBatch] = []

    def append(self, **values: Any) -> None:
        """Arrays of one length, and single values that repeat. What is left out or None is null."""
        rows = max(
            (len(value) for value in values.values() if isinstance(value, np.ndarray)), default=1
        )
        self._waiting.append((rows, values))
        self._rows += rows
        if self._rows >= _BUFFERED_ROWS:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._end_row_group()
        self._parquet.close()
        for name, dataset in self._group.items():
            dataset.attrs.update(self._notes.get(name, {}))

    def _flush(self) -> None:
        if not self._waiting:
            return
        counts, arrays = [rows for rows, _ in self._waiting], []
        parts = np.repeat(np.arange(len(counts)), counts)
        for name, kind in self._columns.items():
            given = [values.get(name) for _, values in self._waiting]
            if kind is str:
                given = [text if isinstance(text, str | None) else spell(text) for text in given]
                arrays.append(pa.array(given, pa.string()).take(parts))
                column = np.array([(text or "").encode() for text in given], self._types[name])[
                    parts
                ]
            else:
                column = np.empty(self._rows, kind)
                for end, rows, value in zip(np.cumsum(counts), counts, given, strict=True):
                    column[end - rows : end] = np.nan if value is None else value
                arrays.append(pa.array(column, from_pandas=True))  # NaN is null
            self._extend(name, column.astype(self._types[name], copy=False))
        self._row_group.append(pa.RecordBatch.from_arrays(arrays, schema=self._schema))
        self._waiting, self._rows = [], 0
        if sum(batch.nbytes for batch in self._row_group) >= _ROW_GROUP_BYTES:
            self._end_row_group()

    def _end_row_group(self) -> None:
        if self._row_group:
            self._parquet.write_table(pa.Table.from_batches(self._row_group))
        self._row_group = []

    def _extend(self, name: str, column: np.ndarray) -> None:
        if name not in self._group and len(column) < _BUFFERED_ROWS:
            # The whole table, which needs no index of chunks.
            self._group.create_dataset(name, data=column, dtype=self._types[name])
        elif name not in self._group:
            packing = {} if self._columns[name] is float else {"compression": 1}
            chunks = (_BUFFERED_ROWS // 4,)
            self._group.create_dataset(
                name,
                data=column,
                dtype=self._types[name],
                maxshape=(None,),
                chunks=chunks,
                **packing,
            )
        else:
            dataset = self._group[name]
            dataset.resize(len(dataset) + len(column), axis=0)
            dataset[-len(column) :] = column
