"""Which of a file's variables is meant, and which two are the parts of one."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from fairstream.errors import FairstreamError
from fairstream.storage.channel_files.stored import Shape, Stored
from fairstream.values import nearest

Names = tuple[str, ...]

_IMAGINARY = re.compile(
    r"(?P<before>.*?)[_./ -]?(?P<word>imaginary|imag|im|i)(?:_?part)?"
    r"|(?P<before2>.*[./]|)(?P<word2>imaginary|imag|im)_?(?P<after2>[^./]+)",
    re.IGNORECASE,
)
_REAL = {"imaginary": "real", "imag": "real", "im": "re", "i": "r"}


class Variable(NamedTuple):
    shape: Shape  # () unless it holds numbers or cells
    is_real: bool
    open: Callable[[], Stored]


def choose(found: dict[str, Variable], asked: str | Sequence[str] | None, symbol: str) -> Stored:
    """The variable asked for, else the one named `symbol`, else the only matrix."""
    if not found:
        raise FairstreamError("the file holds no arrays of its own")
    if asked is None or isinstance(asked, str):
        names = _meant(found, asked, symbol)
    elif isinstance(asked, list | tuple) and len(asked) in (1, 2):
        names = tuple(_spelt(str(name), list(found)) for name in asked)
    else:
        raise FairstreamError(f"variable is a name or [real part, imaginary part], not {asked!r}")
    real, *imag = (found[name].open() for name in names)
    return real.with_imaginary(*imag) if imag else real


def _meant(found: dict[str, Variable], asked: str | None, symbol: str) -> Names:
    pairs = dict(_pairs(found, symbol))
    parts = {part for pair in pairs.values() for part in pair}
    wholes: dict[str, Names] = {name: (name,) for name in found if name not in parts} | pairs
    if asked is None:
        name = _default({name: found[own[0]] for name, own in wholes.items()}, symbol)
    else:
        name = _spelt(asked, [*wholes, *sorted(parts - set(wholes))])
    names = wholes.get(name) or next(pair for pair in pairs.values() if name in pair)
    # `H` beside `H_re` and `H_im` may be their modulus, and `Hi` beside `H` another channel.
    is_doubtful = name in found and (names[0] != name or names[-1][-1] in "iI")
    if len(names) == 2 and (is_doubtful or name not in wholes):
        raise FairstreamError(
            f"{name} is real, and {names[1]} looks like an imaginary part. Set variable to "
            f"[{', '.join(names)}] to join those, or to [{name}] to read it alone."
        )
    return names


def _pairs(found: dict[str, Variable], symbol: str) -> Iterator[tuple[str, Names]]:
    """Such as `H_re` and `H_im`, `Hr` and `Hi`, `real_H` and `imag_H`, or `H` and `H_imag`."""
    reals = {name.lower(): name for name, each in found.items() if each.is_real}
    for imag in reals.values():
        if not (match := _IMAGINARY.fullmatch(imag)):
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


def _spelt(asked: str, names: list[str]) -> str:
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
        raise FairstreamError(f"set variable to one of: {', '.join(candidates[:20])}")
    return candidates[0]
