"""Numbers as spreadsheets and scripts write them."""

import re
from dataclasses import dataclass, field

from fairstream.errors import FairstreamError

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL = re.compile(r"[\d.,]+(?:[eE][-+]?\d+)?")
_UNIT = re.compile(r"\*?(?:im|[ij])(?=\)?$)", re.IGNORECASE)


@dataclass
class Numbers:
    """Reads numbers, and sees to it that a file has one decimal mark."""

    delimiter: str
    examples: dict[str, str] = field(default_factory=dict)  # a value with each mark
    proven: bool = False  # some value's mark cannot be a thousands separator

    def of(self, row: list[str], places: dict[str, int], width: int) -> list[float]:
        if "".join(row[width:]).strip():
            raise FairstreamError(
                f"{len(row)} fields are more than the header's {width}. With decimal commas, "
                "separate the fields by semicolons."
            )
        row += [""] * (width - len(row))
        if "value" in places:
            value = _complex(text := row[places["value"]])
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
        if mark := "," if "," in text else "." if "." in text else "":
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
