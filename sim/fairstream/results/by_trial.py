"""Some columns of one row's trials at a time, so that memory does not grow with the table."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fairstream.storage.schema import CURVE, KEYS


class ByTrial:
    """A large table, with the stretches of rows that each combination of keys has in it."""

    def __init__(self, path: Path) -> None:
        self.columns: list[str] = pq.read_schema(path).names
        self._keys = [key for key in KEYS | CURVE if key in self.columns]
        self._file = pq.ParquetFile(path, read_dictionary=self._keys)
        self._column = lru_cache(maxsize=16)(self._read_column)
        self._stretches = defaultdict(list)
        for group in range(self._file.num_row_groups):
            for keys, stretch in self._stretches_of(group):
                self._stretches[keys].append((group, stretch))

    def read(self, row: Mapping[str, Any], *columns: str) -> np.ndarray:
        """[column, line] for the lines with the row's keys. Null is NaN."""
        stretches = self._stretches.get(tuple(row[key] for key in self._keys), [])
        parts = [[self._column(group, name)[part] for name in columns] for group, part in stretches]
        return np.concatenate([np.empty((len(columns), 0)), *parts], axis=1)

    def _read_column(self, group: int, name: str) -> np.ndarray:
        if name not in self.columns:  # it came after this table's format
            return np.full(self._file.metadata.row_group(group).num_rows, np.nan)
        return self._group(group, [name])[0].cast(pa.float64()).to_numpy()

    def _stretches_of(self, group: int) -> Iterator[tuple[tuple, slice]]:
        table = self._group(group, self._keys)
        is_first = np.arange(len(table)) == 0
        for column in (each.combine_chunks() for each in table.columns):
            codes = np.asarray(getattr(column, "indices", column))
            is_first[1:] |= codes[1:] != codes[:-1]
        firsts = np.flatnonzero(is_first)
        ends = [*firsts[1:], len(table)]
        for keys, first, end in zip(table.take(firsts).to_pylist(), firsts, ends, strict=False):
            yield tuple(keys[key] for key in self._keys), slice(first, end)

    def _group(self, group: int, columns: Sequence[str]) -> pa.Table:
        return self._file.read_row_group(group, columns=columns, use_threads=False)
