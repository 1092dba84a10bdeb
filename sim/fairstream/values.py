"""Names and numbers as people type them: one canonical form, or an error that helps.

Studies, methods' parameters and the arguments of functions all read single values here. pydantic
cannot serve for that: it refuses `1e6` as a count and `−2.5` as a number, and takes True for 1.
Jobs also read such values, and would start later if they imported it. tests/test_values.py shows
both.
"""

import difflib
import hashlib
import json
import math
import re
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any

from fairstream.errors import FairstreamError

YES = ("true", "yes", "on", "y", "1")
NO = ("false", "no", "off", "n", "0")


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
    if str(value).lower() not in YES + NO:
        raise FairstreamError(f"{what} must be true or false, not {value!r}")
    return str(value).lower() in YES


def spell(value: float) -> str:
    """The one spelling of a number in names and keys.

    >>> spell(10.0), spell(-2.5), spell(0.01)
    ('10', '-2.5', '0.01')
    """
    return str(value + 0).removesuffix(".0").replace("e-0", "e-")


def digest(*content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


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
