"""A table written to Parquet, a few rows at a time."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fairstream.values import spell

ARROW = {
    str: pa.string(),
    float: pa.float64(),
    int: pa.int64(),
    np.uint64: pa.uint64(),
    bool: pa.bool_(),
}
_ROW_GROUP_VALUES = 2**22


def arrow_schema(
    columns: dict[str, type], notes: dict[str, dict[str, str]] | None = None
) -> pa.Schema:
    """`notes` become the columns' metadata."""
    notes = notes or {}
    return pa.schema(pa.field(x, ARROW[kind], metadata=notes.get(x)) for x, kind in columns.items())


def read_alone(path: Path) -> pa.Table:
    """It starts no thread, so that this process may still fork."""
    with pq.ParquetFile(path, pre_buffer=False) as file:
        return file.read(use_threads=False)


def rows_in(path: Path) -> list[dict[str, Any]]:
    return read_alone(path).to_pylist()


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
    def __init__(self, path: Path, schema: pa.Schema, keys: Collection[str] = ()) -> None:
        """The columns `keys` have few values, as do all that hold no real numbers."""
        path.parent.mkdir(parents=True, exist_ok=True)
        repetitive = [x.name for x in schema if x.name in keys or x.type != pa.float64()]
        self._schema = schema
        self._parquet = pq.ParquetWriter(path, schema, use_dictionary=repetitive)
        self._waiting: list[dict[str, Any]] = []
        self._counts: list[int] = []
        self._rows = 0

    def append(self, values: dict[str, Any]) -> None:
        """Arrays of one length, and single values that repeat. None, NaN and no value are null."""
        rows = next((len(value) for value in values.values() if type(value) is np.ndarray), 1)
        self._waiting.append(values)
        self._counts.append(rows)
        self._rows += rows
        if self._rows * len(self._schema) >= _ROW_GROUP_VALUES:
            self._flush()

    def append_file(self, path: Path) -> None:
        """The rows of a file with the same columns."""
        self._flush()
        with pq.ParquetFile(path) as file:
            for group in range(file.num_row_groups):
                self._parquet.write_table(file.read_row_group(group, use_threads=False))

    def close(self) -> None:
        self._flush()
        self._parquet.close()

    def _flush(self) -> None:
        if self._rows:
            owners = pa.array(np.repeat(np.arange(len(self._counts)), self._counts))
            columns = [self._column(field, owners) for field in self._schema]
            self._parquet.write_table(pa.table(columns, schema=self._schema))
        self._waiting, self._counts, self._rows = [], [], 0

    def _column(self, field: pa.Field, owners: pa.Array) -> pa.Array:
        """`owners` says for each row which call of `append` gave it."""
        given = [values.get(field.name) for values in self._waiting]
        if field.type == pa.string():
            texts = [x if x is None or isinstance(x, str) else spell(x) for x in given]
            return pa.array(texts, field.type).take(owners)
        column, first = np.zeros(self._rows, field.type.to_pandas_dtype()), 0
        for rows, value in zip(self._counts, given, strict=True):
            if value is not None:
                column[first : first + rows] = value
            first += rows
        is_null = np.repeat([value is None for value in given], self._counts) | np.isnan(column)
        return pa.array(column, mask=is_null if is_null.any() else None)
