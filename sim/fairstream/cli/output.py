"""Rows as a table, CSV or JSON."""

import csv
import json
import math
import sys
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from fairstream.errors import FairstreamError
from fairstream.text import print_table
from fairstream.values import as_text

_TABLE_ROWS = 10_000


def show_rows(header: list[str], rows: Iterator[tuple], form: str) -> None:
    {"table": _table, "csv": _csv, "json": _json}[form](header, rows)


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
        print(f",\n {record}" if number else record, end="")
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
