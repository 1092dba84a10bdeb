"""A file's variables: arrays that are read in parts, their size limits, and which is meant."""

from __future__ import annotations

import errno
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import prod
from typing import Literal, NamedTuple

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.values import nearest

VALUES = 2**27  # 2 GiB of complex numbers
CELLS = 2_000_000

Shape = tuple[int, ...]
Box = tuple[slice, ...]
Writer = Literal["numpy", "matlab", "unknown"]
_NO_MEMORY = re.compile("memory allocation failed|allocate memory|out of memory", re.IGNORECASE)
_PLACEHOLDER = re.compile(r"<(\w+)>")
_EACH_USER = "For one variable for each user, write a pattern such as H<rx>."
_UNLIKE_PARTS = f"the real and imaginary parts must be real arrays of one shape. {_EACH_USER}"
Names = tuple[str, ...]
_IMAGINARY = re.compile(
    r"(?P<before>.*?)[_./ -]?(?P<word>imaginary|imag|im|i)(?:_?part)?"
    r"|(?P<before2>.*[./]|)(?P<word2>imaginary|imag|im)_?(?P<after2>[^./]+)",
    re.IGNORECASE,
)
_REAL = {"imaginary": "real", "imag": "real", "im": "re", "i": "r"}


@dataclass(frozen=True)
class FileArray:
    """An array of numbers, or of cells that hold them, with the axes that its writer saw."""

    shape: Shape
    read: Callable[[Box], np.ndarray]
    writer: Writer
    chunk: Shape  # the least that is decoded to get at an entry
    has_cells: bool = False
    axes: str | None = None  # if the file names them
    labels: str | None = None  # of its dimensions, which may be names of ours

    @classmethod
    def whole(cls, values: np.ndarray, writer: Writer) -> FileArray:
        return cls(values.shape, values.__getitem__, writer, values.shape, values.dtype == object)

    def transposed(self) -> FileArray:
        return replace(
            self,
            shape=self.shape[::-1],
            chunk=self.chunk[::-1],
            read=lambda box: self.read(box[::-1]).T,
        )

    def with_imaginary(self, imag: FileArray) -> FileArray:
        if self.shape != imag.shape or self.has_cells or imag.has_cells:
            raise FairstreamError(_UNLIKE_PARTS)
        return replace(self, read=lambda box: join_parts(self.read(box), imag.read(box)))


def join_parts(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    if not {real.dtype.kind, imag.dtype.kind} <= set("iuf"):
        raise FairstreamError(_UNLIKE_PARTS)
    values = real.astype(complex)
    values.imag = imag
    return values


def check_size(shape: Iterable[int]) -> None:
    if (values := prod(map(int, shape))) > VALUES:
        raise FairstreamError(f"{values:,} values are over the limit of {VALUES:,} (2 GiB)")


def check_cells(cells: int) -> None:
    if cells > CELLS:
        raise FairstreamError(f"{cells:,} cells are over the limit of {CELLS:,}. Save an array.")


def check_numeric(dtype: np.dtype) -> None:
    if dtype.kind not in "iufc":
        raise FairstreamError(f"expected numbers, not values of the type {dtype}")


@contextmanager
def decoding() -> Iterator[None]:
    try:
        yield
    except (
        FairstreamError,
        ImportError,
        MemoryError,
        FileNotFoundError,
        NotADirectoryError,
        PermissionError,
    ):
        raise
    except Exception as error:  # on a damaged file, the libraries raise nearly every kind
        if getattr(error, "errno", None) == errno.ENOMEM or _NO_MEMORY.search(str(error)):
            raise MemoryError from error
        raise FairstreamError(f"the file is damaged or cut short ({error!r})") from error


class Variable(NamedTuple):
    shape: Shape  # () unless it holds numbers or cells
    is_real: bool
    open: Callable[[], FileArray]


def choose(found: dict[str, Variable], asked: str | Sequence[str] | None, symbol: str) -> FileArray:
    """The variable asked for, else the one named `symbol`, else the only matrix."""
    if not found:
        raise FairstreamError("the file holds no arrays of its own")
    if asked is None or isinstance(asked, str):
        names = _meant(found, asked, symbol)
    elif isinstance(asked, list | tuple) and len(asked) in (1, 2):
        names = tuple(_exact_name(str(name), list(found)) for name in asked)
    else:
        raise FairstreamError(
            f"variable is a name or [real part, imaginary part], not {asked!r}. {_EACH_USER}"
        )
    if len(names) == 2 and not all(found[name].is_real for name in names):
        raise FairstreamError(_UNLIKE_PARTS)
    real, *imag = (found[name].open() for name in names)
    return real.with_imaginary(*imag) if imag else real


def placeholders(pattern: str | Sequence[str]) -> list[str]:
    """The axes that number the variables.

    >>> placeholders("H<rx>_<tx>"), placeholders(["re<rx>", "im<rx>"]), placeholders("H")
    (['rx', 'tx'], ['rx'], [])
    """
    return _PLACEHOLDER.findall(_first(pattern))


def numbered(
    found: dict[str, Variable], pattern: str | Sequence[str], counts: list[int], symbol: str
) -> dict[tuple[int, ...], str | list[str]]:
    """The pattern with its numbers filled in, by position. Each number counts from 0 or 1."""
    first, axes = _first(pattern), placeholders(pattern)
    # In H<rx><tx>, only single digits can be told apart.
    digits = r"(\d)" if "><" in first else r"(\d+)"
    texts = _PLACEHOLDER.split(first.strip("/").replace(".", "/"))[::2]
    expression = re.compile(digits.join(map(re.escape, texts)))
    names = dict.fromkeys([*found, *dict(_pairs(found, symbol))])
    matches = (expression.fullmatch(name.replace(".", "/")) for name in names)
    numbers = [match.groups() for match in matches if match]
    if not numbers:
        raise FairstreamError(f"no variable fits {first}. The file has {_listed(found)}.")
    values = np.array([[int(number) for number in each] for each in numbers])
    positions = [tuple(row) for row in values - np.minimum(values.min(axis=0), 1)]
    if sorted(positions) != list(np.ndindex(*counts)):
        ranges = " and ".join(f"{n} values of <{x}>" for x, n in zip(axes, counts, strict=True))
        present = _listed(_filled(first, axes, each) for each in numbers)
        raise FairstreamError(
            f"the system needs {ranges}, counted from 0 or from 1, but the file has {present}"
        )
    result: dict[tuple[int, ...], str | list[str]] = {}
    for position, each in zip(positions, numbers, strict=True):
        if isinstance(pattern, str):
            result[position] = _filled(pattern, axes, each)
        else:
            result[position] = [_filled(part, axes, each) for part in pattern]
    return result


def _first(pattern: str | Sequence[str]) -> str:
    return str(pattern[0] if pattern and isinstance(pattern, list | tuple) else pattern)


def _filled(pattern: str, axes: list[str], numbers: Sequence[str]) -> str:
    for axis, number in zip(axes, numbers, strict=True):
        pattern = pattern.replace(f"<{axis}>", number)
    return pattern


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names if len(names) <= 20 else [*names[:20], "…"])


def _pattern_advice(names: Sequence[str], symbol: str) -> str:
    """Suggest a pattern such as H<rx>, if the names differ only in their numbers."""
    forms = {re.sub(r"\d+", "<>", name) for name in names}
    if len(forms) > 1:
        return ""
    form = forms.pop()
    if form.count("<>") == 1 and symbol == "H" and _are_links(names):
        form = form.replace("<>", "<><>")
    axes = ["rx", "tx"] if symbol == "H" else ["user"]
    if form.count("<>") > len(axes):
        return ""
    owner = "user" if form.count("<>") == 1 else "link, with the receiver's number first"
    for axis in axes:
        form = form.replace("<>", f"<{axis}>", 1)
    return f". If there is one variable for each {owner}, set it to {form}"


def _are_links(names: Sequence[str]) -> bool:
    """Such as H11, H12, H21 and H22, unlike H01, H02 and H03."""
    numbers = [re.sub(r"\D", "", name) for name in names]
    if any(len(number) != 2 for number in numbers):
        return False
    rows, columns = {number[0] for number in numbers}, {number[1] for number in numbers}
    return len(rows) > 1 and len(rows) * len(columns) == len(numbers)


def _meant(found: dict[str, Variable], asked: str | None, symbol: str) -> Names:
    pairs = dict(_pairs(found, symbol))
    parts = {part for pair in pairs.values() for part in pair}
    wholes: dict[str, Names] = {name: (name,) for name in found if name not in parts} | pairs
    if asked is None:
        name = _default({name: found[own[0]] for name, own in wholes.items()}, symbol)
    else:
        name = _exact_name(asked, [*wholes, *sorted(parts - set(wholes))])
    names = wholes.get(name) or next(pair for pair in pairs.values() if name in pair)
    # `H` beside `H_re` and `H_im` may be their modulus, and `Hi` beside `H` another channel.
    is_ambiguous = name in found and (names[0] != name or names[-1][-1] in "iI")
    if len(names) == 2 and (is_ambiguous or name not in wholes):
        raise FairstreamError(
            f"{name} is real, and {names[1]} looks like an imaginary part. Set variable to "
            f"[{', '.join(names)}] to join those, or to [{name}] to read it alone."
        )
    return names


def _pairs(found: dict[str, Variable], symbol: str) -> Iterator[tuple[str, Names]]:
    """Such as `H_re` and `H_im`, `Hr` and `Hi`, `real_H` and `imag_H`, or `H` and `H_imag`."""
    reals = {name.lower(): name for name, each in found.items() if each.is_real}
    for imag in reals.values():
        match = _IMAGINARY.fullmatch(imag)
        if not match:
            continue
        word = "word" if match["word"] else "word2"
        stem = (match["before"] or match["before2"] or "") + (match["after2"] or "") or symbol
        twin = imag[: match.start(word)] + _REAL[match[word].lower()] + imag[match.end(word) :]
        real = reals.get(twin.lower(), stem)
        if real not in found or not found[real].is_real:
            continue
        is_by_chance = found[real].shape != found[imag].shape and len(match[word]) == 1
        if not is_by_chance and (stem not in found or found[stem].is_real):
            yield stem, (real, imag)


def _exact_name(asked: str, names: list[str]) -> str:
    """A field is `data.H` or `data/H`, whichever the format has."""
    for name in asked.strip("/"), asked.replace(".", "/"), asked.strip("/").replace("/", "."):
        if name in names:
            return name
    raise FairstreamError(f"there is no variable {asked!r}. {nearest(asked, names)}")


def _default(found: dict[str, Variable], symbol: str) -> str:
    if symbol in found:
        return symbol
    matrices = [name for name, each in found.items() if sum(n > 1 for n in each.shape) > 1]
    fields = [name for name in matrices if name.endswith((f".{symbol}", f"/{symbol}"))]
    arrays = [name for name, each in found.items() if each.shape]
    candidates = fields or matrices or arrays or list(found)
    if len(candidates) > 1:
        advice = _pattern_advice(candidates, symbol)
        raise FairstreamError(f"set variable to one of: {_listed(candidates)}{advice}")
    return candidates[0]
