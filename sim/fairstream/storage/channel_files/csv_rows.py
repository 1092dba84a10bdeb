"""The numbers in a long CSV file, however a spreadsheet or a script has saved it."""

import csv
import re
from array import array
from itertools import islice
from pathlib import Path

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.storage.channel_files.csv_numbers import Numbers
from fairstream.storage.channel_files.text import encoding_of

FILE_BYTES = 2**30
TITLE_LINES = 100

COLUMNS = ("trial", "rx", "tx", "row", "col", "re", "im")
_ALIASES = {
    "receiver": "rx",
    "transmitter": "tx",
    "column": "col",
    "real": "re",
    "imag": "im",
    "imaginary": "im",
    "h": "value",
    "gain": "value",
}


def read_rows(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The rows as [row, COLUMNS], and the line of each. Without a `trial` column, trials are 0."""
    if path.stat().st_size > FILE_BYTES:
        raise FairstreamError("a CSV file has at most 1 GiB. Save more channels as .npy or HDF5.")
    with path.open("rb") as raw:
        start = raw.read(2**16)
    encoding = encoding_of(start)
    skipped, delimiter, names = _header(start.decode(encoding, "replace"))
    places = {name: names.index(name) for name in _columns(names) if name in names}
    numbers, values, lines = Numbers(delimiter), array("d"), array("q")
    with path.open(encoding=encoding, errors="replace") as file:
        text = islice(file, skipped, None)
        spaced = (line.strip() for line in text) if delimiter == " " else text
        rows = csv.reader(spaced, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for row in rows:
                if not "".join(row).strip() or row[0].startswith("#"):
                    continue
                try:
                    values.extend(numbers.of(row, places, len(names)))
                    lines.append(skipped + rows.line_num)
                except FairstreamError:
                    if _names(row) != names:  # files joined end to end repeat their header
                        raise
        except (csv.Error, FairstreamError) as error:
            raise FairstreamError(f"line {skipped + rows.line_num}: {error}") from None
    if not lines:
        raise FairstreamError("there are no rows below the header")
    numbers.check_mark()
    table = np.frombuffer(values).reshape(len(lines), -1)
    return table if "trial" in places else np.pad(table, ((0, 0), (1, 0))), np.asarray(lines)


def _header(start: str) -> tuple[int, str, list[str]]:
    """The header's line, delimiter and names."""
    lacking = list(COLUMNS[1:])
    for number, line in enumerate(re.split(r"\r\n?|\n", start)[: TITLE_LINES + 1], 1):
        for delimiter in ",;\t| ":
            uncommented = line.lstrip("\ufeff#% ")
            row = next(csv.reader([uncommented], delimiter=delimiter, skipinitialspace=True))
            names = _names(row)
            missing = [name for name in _columns(names)[1:] if name not in names]
            lacking = min(lacking, missing, key=len)
            if missing or (delimiter == " " and not set(names) <= {*COLUMNS, "value"}):
                continue
            for name in _columns(names):
                if names.count(name) > 1:
                    raise FairstreamError(f"line {number}: the column {name} is repeated")
            return number, delimiter, names
    if 0 < len(lacking) <= 4:
        raise FairstreamError(f"the header lacks {', '.join(lacking)}: {','.join(COLUMNS)}")
    raise FairstreamError(
        f"expected .npy, .npz, HDF5, MATLAB, or CSV with the header {','.join(COLUMNS)}"
    )


def _columns(names: list[str]) -> tuple[str, ...]:
    is_one_column = "value" in names and not {"re", "im"} & set(names)
    return (*COLUMNS[:5], "value") if is_one_column else COLUMNS


def _names(row: list[str]) -> list[str]:
    names = [name.strip().strip("'").lower() for name in row]
    while names and not names[-1]:
        names.pop()
    return [_ALIASES.get(name, name) for name in names]
