"""Which rows of two runs' tables of means differ. Aggregation uses it, so it loads no pandas."""

from collections.abc import Iterator, Mapping
from math import isclose
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow.parquet as pq

from fairstream.simulation.columns import CURVE, KEYS

TABLES = "summary", "ber_summary"
RELATIVE_ROUNDING, ABSOLUTE_ROUNDING = 1e-9, 1e-12
Row = dict[str, Any]


class Change(NamedTuple):
    """Of a row that came or went, one side is None."""

    before: Row | None
    after: Row | None
    metrics: list[str]  # those that moved


def changes(before: Mapping[str, Path], after: Mapping[str, Path]) -> Iterator[Change]:
    """Each side has the files of TABLES."""
    for table in TABLES:
        old, new = _rows(before[table]), _rows(after[table])
        for key in new | old:
            if key not in old or key not in new:
                yield Change(old.get(key), new.get(key), [])
            elif moved := [
                x for x in _metrics(old[key], new[key]) if _moved(old[key][x], new[key][x])
            ]:
                yield Change(old[key], new[key], moved)


def keys_of(row: Row) -> Row:
    return {key: row[key] for key in KEYS | CURVE if key in row}


def _rows(path: Path) -> dict[tuple, Row]:
    with pq.ParquetFile(path) as file:
        return {tuple(keys_of(row).values()): row for row in file.read().to_pylist()}


def _metrics(old: Row, new: Row) -> list[str]:
    """A column that one run lacks has not moved."""
    if "ber" in new:
        return ["ber"]
    return ["trials", *(name for name in new if f"{name}_se" in new and name in old)]


def _moved(old: float | None, new: float | None) -> bool:
    if old is None or new is None:
        return old != new
    return not isclose(old, new, rel_tol=RELATIVE_ROUNDING, abs_tol=ABSOLUTE_ROUNDING)
