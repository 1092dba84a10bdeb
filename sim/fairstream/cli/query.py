"""`fairstream query`."""

import csv
import glob
import json
import math
import re
import sys
from collections.abc import Iterable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

import duckdb
import numpy as np

from fairstream.cli.text import print_table
from fairstream.errors import FairstreamError
from fairstream.simulation.columns import tables
from fairstream.storage import formats, layout
from fairstream.storage.edition import Edition
from fairstream.storage.spreadsheet import as_text

_TABLE_ROWS = 10_000
_SQL_TYPES = {str: "varchar", float: "double", int: "bigint", np.uint64: "ubigint", bool: "boolean"}


def connect(results: Path, names: Iterable[str]) -> duckdb.DuckDBPyConnection:
    """A database in memory, with a view of each of these tables."""
    edition = Edition(results.absolute())
    database = duckdb.connect(config={"autoinstall_known_extensions": False})
    for name in names:
        if not edition.has(name):
            nothing = (f'null::{_SQL_TYPES[kind]} as "{x}"' for x, kind in tables([])[name].items())
            database.sql(f"select {', '.join(nothing)} where false").create_view(name)
            continue
        path = glob.escape(str(edition.table(name)))
        stored = database.read_parquet(path, hive_partitioning=False)
        lacking = formats.null_columns(stored.columns, tables([])[name]).items()
        nulls = (f'null::{_SQL_TYPES[kind]} as "{column}"' for column, kind in lacking)
        stored.project(", ".join(["*", *nulls])).create_view(name)
    return database


def show_query(results: Path, sql: str, form: str) -> None:
    # Checking a table reads all of it, so a query pays only for those that it names.
    words = set(re.findall(r"\w+", sql.lower()))
    names = [name for name in layout.TABLES if name in words] or list(layout.TABLES)
    try:
        answer = connect(results, names).execute(sql)
        if answer is None or not answer.description:
            raise FairstreamError("the query is empty. Try: select * from summary")
        header = [column[0] for column in answer.description]
        {"table": _table, "csv": _csv, "json": _json}[form](header, _rows(answer))
    except duckdb.Error as error:
        raise FairstreamError(str(error)) from None


def _rows(answer: duckdb.DuckDBPyConnection) -> Iterator[tuple]:
    while batch := answer.fetchmany(1024):
        yield from batch


def _table(header: list[str], rows: Iterator[tuple]) -> None:
    print_table(header, [row for _, row in zip(range(_TABLE_ROWS), rows, strict=False)])
    if next(rows, None) is not None:
        print(f"These are the first {_TABLE_ROWS:,} rows. For all, use --format csv.")


def _csv(header: list[str], rows: Iterator[tuple]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(as_text, header))
    writer.writerows(map(as_text, row) for row in rows)


def _json(header: list[str], rows: Iterator[tuple]) -> None:
    if repeated := [name for name in header if header.count(name) > 1]:
        raise FairstreamError(f"two columns are named {repeated[0]!r}. Rename one with AS.")
    print("[", end="")
    for number, row in enumerate(rows):
        record = json.dumps(_plain(dict(zip(header, row, strict=True))), default=str)
        print(",\n " * bool(number) + record, end="")
    print("]")


def _plain(value: Any) -> Any:
    """JSON has no NaN and no decimals."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    return value
