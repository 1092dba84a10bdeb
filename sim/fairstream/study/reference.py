"""The figure key `reference`: curves from a CSV file, such as a paper's published ones."""

import csv
import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo, WithJsonSchema

from fairstream.errors import FairstreamError
from fairstream.study.fields import Refusal, check_keys, single
from fairstream.values import number

_COLUMNS = "curve", "x", "y"
_MOST_POINTS, _MOST_BYTES = 5000, 2**20
_GROUPED = re.compile(r"[-−]?[1-9]\d{0,2},\d{3}")
Curves = dict[str, Any]  # `file`, and a list for each column


def _reference(value: Any, info: ValidationInfo) -> Curves:
    """A file is kept as its points, so that an edit redraws and the results need no file."""
    if isinstance(value, dict):  # as the provenance has it
        check_keys(value, ("file", "panel", *_COLUMNS), ("file", *_COLUMNS))
        columns = {key: x for key, x in value.items() if key != "file"}
        if not all(isinstance(x, list) and len(x) == len(value["x"]) for x in columns.values()):
            raise Refusal("expected a CSV file with the columns curve, x and y")
        rows = [dict(zip(columns, x, strict=True)) for x in zip(*columns.values(), strict=True)]
        return _curves(str(value["file"]), list(enumerate(rows, start=1)))
    name = str(single(value))
    path = (info.context or {}).get("base", Path()) / Path(name).expanduser()
    try:
        return _curves(name, _rows_in(path))
    except OSError as error:
        raise Refusal(f"cannot read {name}: {error.strerror}") from None
    except (FairstreamError, csv.Error) as error:
        raise Refusal(f"{name}: {error}") from None


def _rows_in(path: Path) -> list[tuple[int, dict[str, str]]]:
    """Each with its line. Lines above the header, and those that start with #, are comments."""
    import ftfy  # only here, so that commands start quickly

    if path.stat().st_size > _MOST_BYTES:
        raise Refusal(f"it may have at most {_MOST_BYTES:,} bytes")
    try:
        text = ftfy.guess_bytes(path.read_bytes())[0].replace("\ufeff", "")
    except UnicodeDecodeError:
        raise Refusal("it is not plain text. Save it as CSV in UTF-8.") from None
    lines = re.split(r"\r\n?|\n", text)
    start, delimiter, names = _header(lines)
    rows, found = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True), []
    for row in rows:
        cells, line = [" ".join(cell.split()) for cell in row], start + rows.line_num
        is_comment = not any(cells) or lines[line - 1].lstrip().startswith("#")
        if is_comment or [cell.lower() for cell in cells] == names:
            continue
        if any(cells[len(names) :]):
            raise Refusal(
                f"line {line} has more fields than the header. Quote a name with a comma. With "
                "decimal commas, separate the fields by semicolons."
            )
        found.append((line, dict(zip(names, cells + [""] * len(names), strict=False))))
    return found


def _header(lines: list[str]) -> tuple[int, str, list[str]]:
    """Its line, its delimiter and its names."""
    for line, text in enumerate(lines, start=1):
        for delimiter in ",;\t|":
            row = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            names = [name.strip().lower() for name in row]
            if all(names.count(name) == 1 for name in _COLUMNS):
                return line, delimiter, names
    raise Refusal("expected a header with the columns curve, x and y, each once")


def _curves(name: str, rows: list[tuple[int, dict[str, Any]]]) -> Curves:
    if not 1 <= len(rows) <= _MOST_POINTS:
        raise Refusal(f"expected 1 to {_MOST_POINTS:,} points, not {len(rows):,}")
    found: Curves = {"file": name, "curve": [], "panel": [], "x": [], "y": []}
    for line, row in rows:
        x, y = (_value(row[key], f"line {line}: {key}") for key in "xy")
        if isinstance(y, str):
            raise Refusal(f"line {line}: y must be a number, not {y!r}")
        found["x"].append(x)
        found["y"].append(y)
        for key in "curve", "panel":
            found[key].append(str(row.get(key, "")))
    return found


def _value(text: Any, place: str) -> float | str:
    """An `x` may also be a name."""
    if _GROUPED.fullmatch(str(text)):
        raise Refusal(
            f"{place} is {text}, whose comma may mark decimals or thousands. Use a point."
        )
    if text == "":
        raise Refusal(f"{place} is empty")
    try:
        return number(place, str(text).replace(",", "."), -1e300, 1e300)
    except FairstreamError:
        return str(text)


Reference = Annotated[
    Any, PlainValidator(_reference), WithJsonSchema({"type": ["string", "object"]})
]
