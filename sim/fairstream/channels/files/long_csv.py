"""Long CSV: one row for each entry of H, in any order, counted from 0 or from 1.

The `csv` module splits the rows, and the delimiter is the one under which a line names our columns.
No library's search for the dialect serves. DuckDB 2.0 finds one column in a file that is separated
by spaces. It reads a spreadsheet's empty rows only with `null_padding`, and then takes a title for
the header. pyarrow does not search at all. The tests hold a file of each kind.
"""

import csv
import re
from array import array
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from fairstream.channels.files.arrays import Arranged
from fairstream.channels.files.layouts import mask_of
from fairstream.channels.files.variables import VALUES, check_size, join_parts
from fairstream.errors import FairstreamError
from fairstream.model.system import System

FILE_BYTES = 2**30
TITLE_LINES = 100
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n|\Z)")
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
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL = re.compile(r"[\d.,]+(?:[eE][-+]?\d+)?")
_UNIT = re.compile(r"\*?(?:im|[ij])(?=\)?$)", re.IGNORECASE)


def read_csv(path: Path, system: System | None) -> Arranged:
    table, lines = read_rows(path)
    _check_numbers(table, lines)
    index = table[:, :5].astype(np.int64)
    # Trials, users and antennas each count from 0 if a 0 appears, and else from 1.
    lowest = np.minimum(index.min(axis=0), 1)
    base = np.minimum(lowest, lowest[[0, 2, 1, 4, 3]])
    index -= base

    def entry(position: np.ndarray) -> str:
        return "trial {}, rx {}, tx {}, row {}, col {}".format(*(position + base))

    mask = system.channel_mask if system else _mask_of(index)
    known = (index[:, 1:] < mask.shape).all(axis=1)
    if not known.all():
        row = known.argmin()
        raise FairstreamError(
            f"line {lines[row]}: {system} has no {entry(index[row])}. Check the system, and that "
            "rx and tx count from the same number, as do row and col."
        )
    trials = np.unique(index[:, 0])
    gaps = trials != np.arange(len(trials))
    if gaps.any():
        raise FairstreamError(f"trial {gaps.argmax() + base[0]} is missing")
    shape = len(trials), *mask.shape
    check_size(shape)

    flat = np.ravel_multi_index(tuple(index.T), shape)
    seen = np.zeros(shape, bool)
    seen.flat[flat] = True
    if seen.sum() < len(flat):
        order = flat.argsort(kind="stable")
        first, second = order[np.diff(flat[order]).argmin() :][:2]
        raise FairstreamError(
            f"line {lines[second]}: {entry(index[second])} repeats line {lines[first]}"
        )
    missing = mask & ~seen
    if missing.any():
        position = np.array(np.unravel_index(missing.argmax(), shape))
        raise FairstreamError(f"{entry(position)} is missing ({missing.sum():,} missing in all)")
    values = join_parts(table[:, 5], table[:, 6])
    stray = (values != 0) & ~mask[tuple(index[:, 1:].T)]
    if stray.any():
        row = stray.argmax()
        raise FairstreamError(f"line {lines[row]}: {system} has no {entry(index[row])}")
    H = np.zeros(shape, complex)
    H.flat[flat] = values
    return Arranged.whole(H, mask)


def _check_numbers(table: np.ndarray, lines: np.ndarray) -> None:
    good, index = np.isfinite(table), table[:, :5]
    good[:, 5] |= table[:, 5] == -np.inf  # no signal, in decibels
    good[:, :5] = (index >= 0) & (index <= VALUES) & (index == index.round())
    if not good.all():
        row, column = np.unravel_index(good.argmin(), good.shape)
        needed = f"a whole number from 0 to {VALUES:,}" if column < 5 else "finite"
        raise FairstreamError(
            f"line {lines[row]}: {COLUMNS[column]} is {table[row, column]:g}, but must be {needed}"
        )


def _mask_of(index: np.ndarray) -> np.ndarray:
    """[rx, tx, N, M] for the users and antennas that appear."""
    _, rx, tx, row, col = index.T
    check_size(index[:, 1:].max(axis=0) + 1)
    N, M = np.ones(rx.max() + 1, int), np.ones(tx.max() + 1, int)
    np.maximum.at(N, rx, row + 1)
    np.maximum.at(M, tx, col + 1)
    return mask_of(N.tolist(), M.tolist())


def read_rows(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The rows as [row, COLUMNS], and the line of each. Without a `trial` column, trials are 0."""
    if path.stat().st_size > FILE_BYTES:
        raise FairstreamError("a CSV file has at most 1 GiB. Save more channels as .npy or HDF5.")
    text = _text_of(path)
    skipped, delimiter, names = _header(text[: 2**16])
    places = {name: names.index(name) for name in _columns(names) if name in names}
    numbers, values, lines = NumberReader(delimiter), array("d"), array("q")
    body = (match[0] for match in islice(_LINE.finditer(text), skipped, None))
    if delimiter == " ":
        body = (line.strip() for line in body)
    rows = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in rows:
            if not "".join(row).strip() or row[0].startswith("#"):
                continue
            try:
                values.extend(numbers.read_row(row, places, len(names)))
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


def _text_of(path: Path) -> str:
    import ftfy  # only here, so that jobs start quickly

    try:
        return ftfy.guess_bytes(path.read_bytes())[0]
    except UnicodeDecodeError:
        raise FairstreamError("the text is damaged or cut short. Save it as UTF-8.") from None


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
        f"expected .npy, .npz, HDF5, MATLAB, or CSV with the header {','.join(COLUMNS)}. "
        "If it has that header, save it as UTF-8."
    )


def _columns(names: list[str]) -> tuple[str, ...]:
    is_one_column = "value" in names and not {"re", "im"} & set(names)
    return (*COLUMNS[:5], "value") if is_one_column else COLUMNS


def _names(row: list[str]) -> list[str]:
    names = [name.strip().strip("'").lower() for name in row]
    while names and not names[-1]:
        names.pop()
    return [_ALIASES.get(name, name) for name in names]


@dataclass
class NumberReader:
    """Reads numbers, and sees to it that a file has one decimal mark."""

    delimiter: str
    examples: dict[str, str] = field(default_factory=dict)  # a value with each mark
    proven: bool = False  # some value's mark cannot be a thousands separator

    def read_row(self, row: list[str], places: dict[str, int], width: int) -> list[float]:
        if "".join(row[width:]).strip():
            raise FairstreamError(
                f"{len(row)} fields are more than the header's {width}. With decimal commas, "
                "separate the fields by semicolons."
            )
        row += [""] * (width - len(row))
        if "value" in places:
            text = row[places["value"]]
            value = _complex(text)
            for part in _DECIMAL.findall(text):
                self._note_mark(part)
            index = (_number(name, row[at]) for name, at in places.items() if name != "value")
            return [*index, value.real, value.imag]
        self._note_mark(row[places["re"]])
        self._note_mark(row[places["im"]])
        try:
            return [float(row[place]) for place in places.values()]
        except ValueError:
            return [_number(name, row[place]) for name, place in places.items()]

    def _note_mark(self, text: str) -> None:
        mark = "," if "," in text else "."
        if mark in text:
            self.examples.setdefault(mark, text)
            self.proven = self.proven or not _GROUPED.fullmatch(text.strip().replace("−", "-"))
            if len(self.examples) > 1:
                both = " and ".join(map(repr, self.examples.values()))
                raise FairstreamError(f"{both} mix points and commas. Use one decimal mark.")

    def check_mark(self) -> None:
        for mark, example in self.examples.items():
            if not self.proven and (mark == "," or self.delimiter == ";"):
                raise FairstreamError(
                    f"{mark!r} in {example!r} may mark decimals or thousands. Write numbers "
                    "without a thousands separator, and with other than three decimals."
                )


def _number(column: str, text: str) -> float:
    if column not in ("re", "im") and _GROUPED.fullmatch(text.strip()):
        raise FairstreamError(f"write the {column} {text!r} without a thousands separator")
    try:
        return float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        problem = f"is {text[:40]!r}, not a number" if text.strip() else "is empty"
        raise FairstreamError(f"{column} {problem}") from None


def _complex(text: str) -> complex:
    """
    >>> _complex("1+2i"), _complex("(1-2j)"), _complex("1,5 + -2im"), _complex("3")
    ((1+2j), (1-2j), (1.5-2j), (3+0j))
    """
    plain = re.sub(r"\s*([-+])\s*", r"\1", text.strip().replace("−", "-")).replace("+-", "-")
    try:
        if plain.startswith("(") and not _UNIT.search(plain):
            raise ValueError  # (1,5) may be a pair, and (1.5) a spreadsheet's negative
        return complex(_UNIT.sub("j", plain.replace(",", ".")))
    except ValueError:
        problem = f"is {text[:40]!r}, not a number such as 1+2i" if plain else "is empty"
        raise FairstreamError(f"value {problem}") from None
