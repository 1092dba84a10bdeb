"""Tables, sizes and times for a terminal."""

from collections.abc import Iterable, Sequence
from numbers import Number
from typing import Any


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(format_table(header, rows))


def format_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Plain aligned columns, never wrapped or cut, so that they can be piped and searched."""
    columns = []
    for name, *values in zip(header, *rows, strict=True):
        cells = [format_cell(name), *map(format_cell, values)]
        width = max(map(len, cells))
        align = str.rjust if any(isinstance(value, Number) for value in values) else str.ljust
        columns.append([align(cell, width) for cell in (cells[0], "-" * width, *cells[1:])])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def format_cell(value: Any) -> str:
    if value is None:
        return ""
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return text if text.isprintable() else repr(text)[1:-1]


def size(count: float) -> str:
    """
    >>> size(2_500_000)
    '2.5 MB'
    """
    return _scaled(count, {"TB": 1e12, "GB": 1e9, "MB": 1e6, "kB": 1e3})


def duration(seconds: float) -> str:
    return _scaled(seconds, {"days": 86400, "h": 3600, "min": 60, "s": 1})


def _scaled(value: float, units: dict[str, float]) -> str:
    unit = next((unit for unit, worth in units.items() if value >= 2 * worth), list(units)[-1])
    scaled = value / units[unit]
    return f"{scaled:,.{0 if scaled >= 10 or not scaled else 1}f} {unit}"
