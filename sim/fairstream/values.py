"""Names and numbers as people type them, and as a terminal shows them.

Studies, methods' parameters and the arguments of functions all read single values here. pydantic
reads truth values, but cannot serve for numbers: it refuses `1e6` as a count and `−2.5` as a
number, and takes True for 1. Jobs also read numbers, and would start later if they imported it.
"""

import difflib
import hashlib
import json
import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import lru_cache
from numbers import Number
from pathlib import Path
from typing import Any

from fairstream.errors import FairstreamError


def nearest(text: object, options: Iterable[str]) -> str:
    """The end of a refusal: the closest valid choice, then all of them."""
    choices = list(options)
    close = difflib.get_close_matches(str(text).lower(), choices, n=1, cutoff=0.4)
    guess = f"Did you mean {close[0]!r}? " if close else ""
    return f"{guess}Choose from: {', '.join(choices)}."


def choice(what: str, text: object, options: Iterable[str]) -> str:
    """The option that `text` spells, whatever its case, hyphens and spaces.

    >>> choice("algorithm", "Max-SINR", ["dia", "max_sinr"])
    'max_sinr'
    """
    options = list(options)
    if str(text) in options:
        return str(text)
    alike = [option for option in options if _letters(option) == _letters(str(text))]
    if len(set(alike)) != 1:
        raise FairstreamError(f"unknown {what} {text!r}. {nearest(text, options)}")
    return alike[0]


@lru_cache(1024)
def _letters(text: str) -> str:
    return re.sub(r"[\s_\-‐-―]", "", text.lower())


def number(what: str, value: Any, low: float, high: float) -> float:
    """A finite number from `low` to `high`, given as a number or as text."""
    try:
        result = float(value.replace("−", "-") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if str(value) in ("True", "False") or not low <= result <= float(high):
        bounds = f"from {spell(low)} to {spell(high)}"
        raise FairstreamError(f"{what} must be a number {bounds}, not {value!r}")
    return result + 0.0  # -0.0 and 0.0 are one value


def count(what: str, value: Any, low: float, high: float) -> int:
    """A whole number from `low` to `high`.

    >>> count("trials", "1e6", 1, 10**10), count("trials", "1_000", 1, 10**10)
    (1000000, 1000)
    """
    number(what, value, low, high)
    exact = Decimal(str(value).replace("−", "-"))  # a float would round a long seed
    if exact % 1 or exact > int(high):
        raise FairstreamError(f"{what} must be a whole number up to {high:,}, not {value!r}")
    return int(exact)


def truth(what: str, value: Any) -> bool:
    """True or false, also from words such as `yes` and `off`.

    >>> truth("replace", "Yes"), truth("replace", 0)
    (True, False)
    """
    if isinstance(value, bool):  # as in every job, which need not import pydantic
        return value
    from pydantic import TypeAdapter, ValidationError

    try:
        return TypeAdapter(bool).validate_python(str(value))
    except ValidationError:
        raise FairstreamError(f"{what} must be true or false, not {value!r}") from None


def spell(value: float) -> str:
    """The one spelling of a number in names and keys.

    >>> spell(10.0), spell(-2.5), spell(0.01)
    ('10', '-2.5', '0.01')
    """
    return str(value + 0).removesuffix(".0").replace("e-0", "e-")


def digest(*content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def beside(base: Path, typed: str | Path) -> Path:
    """A path as typed in a study that lies in `base`."""
    return (base / Path(typed).expanduser()).resolve()


def as_text(value: Any) -> Any:
    """Put an apostrophe before text that would be taken for a formula.

    >>> as_text("=cmd.py:f"), as_text(-2.5)
    ("'=cmd.py:f", -2.5)
    """
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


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
    """A number of bytes, in a unit that suits it.

    >>> size(2_500_000)
    '2.5 MB'
    """
    return _scaled(count, {"TB": 1e12, "GB": 1e9, "MB": 1e6, "kB": 1e3})


def duration(seconds: float) -> str:
    return _scaled(seconds, {"days": 86400, "h": 3600, "min": 60, "s": 1})


def _scaled(value: float, units: dict[str, float]) -> str:
    """In the largest unit of which it is at least two, or else in the smallest."""
    unit = next((unit for unit, worth in units.items() if value >= 2 * worth), list(units)[-1])
    scaled = value / units[unit]
    decimals = 1 if 0 < scaled < 10 else 0
    return f"{scaled:,.{decimals}f} {unit}"
