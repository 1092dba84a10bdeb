"""Numbers, tables and formulas as text. A user's names stay text in every format."""

import re
from collections.abc import Sequence
from functools import cache
from math import floor, isfinite, log10
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.mathtext import MathTextParser

from fairstream.values import as_text

SUPERSCRIPTS = dict(zip("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹", strict=True))


def shown(value: Any, digits: int = 4) -> str:
    """A value for reading.

    >>> [shown(x) for x in (21153.0, 2.00004, 3.4e-5, float("nan"), "a")]
    ['21,153', '2', '3.4e-5', '–', 'a']
    """
    if isinstance(value, str | bool | np.bool_):
        return str(value)
    if pd.isna(value):
        return "–"
    if 10 ** (digits - 1) <= abs(value) < 1e13:
        return f"{value:,.0f}"
    if 0 < abs(value) < 1e-2:
        mantissa, _, exponent = f"{value:.{min(digits, 3) - 1}e}".partition("e")
        return f"{float(mantissa):g}e{int(exponent)}"
    return f"{value:.{digits}g}"


def with_range(value: float, low: float, high: float) -> str:
    return f"{shown(value, 3)} ({shown(low, 3)} to {shown(high, 3)})"


def times_ten_to(exponent: int) -> str:
    return "×10" + "".join(SUPERSCRIPTS[x] for x in str(exponent)) if exponent else ""


def as_csv(table: pd.DataFrame) -> str:
    texts = {
        name: column.map(as_text)
        for name, column in table.items()
        if not pd.api.types.is_numeric_dtype(column)
    }
    return table.assign(**texts).to_csv(index=False, lineterminator="\n")


NOISE = 1e-4  # so small a share, or so few decibels, is a solver's tolerance
_NO_INTERVAL = 1e-9  # a narrower one, relative to the value, is rounding


def with_intervals(
    estimates: Sequence[tuple[float, float, float]], *, compact: bool = False
) -> list[str]:
    """A column of (value, low, high). An interval has one digit, or two if that lines it up.

    >>> with_intervals([(21.1534, 20.84, 21.47), (9.348, 9.27, 9.43), (0, 0, 3.7e-4), (16, 16, 16)])
    ['21.15 ± 0.32', '9.35 ± 0.08', '< 3.7×10⁻⁴', '16']
    >>> with_intervals([(3.514e-3, 3.48e-3, 3.55e-3), (1234.5, 1100, 1400)], compact=True)
    ['3.51(4)×10⁻³', '1230(170)']
    """
    halves = [max(y - low, high - y) for y, low, high in estimates]
    places = {
        number: floor(log10(half / 2))  # a leading 1 gets a second digit
        for number, half in enumerate(halves)
        if isfinite(half) and half > _NO_INTERVAL * max(abs(estimates[number][0]), 1e-3)
    }
    in_full = [n for n in places if not _exponent(max(abs(estimates[n][0]), halves[n]))]
    finest, texts = min((places[number] for number in in_full), default=0), []
    for number, ((y, low, high), half) in enumerate(zip(estimates, halves, strict=True)):
        if y == low == 0 < high:
            texts.append(f"< {plain(high, 2)}")
        elif low >= 0 and high > 4 * y > 0 and isfinite(high):  # too lopsided for ±
            texts.append(f"{plain(y, 2)} (< {plain(high, 2)})")
        elif number in places:
            lines_up = number in in_full and floor(log10(half)) - 1 <= finest
            texts.append(_with_interval(y, half, finest if lines_up else places[number], compact))
        else:
            texts.append(plain(0 if isfinite(half) and abs(y) < 1e-12 else y, 3))
    return texts


def plain(value: float, digits: int) -> str:
    mantissa, _, exponent = shown(value, digits).partition("e")
    return mantissa.replace("-", "−") + times_ten_to(int(exponent or 0))


def _exponent(size: float) -> int:
    return 0 if 1e-2 <= size < 1e5 else floor(log10(size))


def _with_interval(y: float, half: float, place: int, compact: bool) -> str:
    exponent = _exponent(max(abs(y), half))
    decimals = max(0, exponent - place)
    value, reach = (f"{round(x, -place) / 10**exponent + 0:.{decimals}f}" for x in (y, half))
    value = value.replace("-", "−")
    if compact:
        return f"{value}({int(reach.replace('.', ''))}){times_ten_to(exponent)}"
    return f"({value} ± {reach}){times_ten_to(exponent)}" if exponent else f"{value} ± {reach}"


# Under `math: true`, a formula stands between dollar signs.
FORMULA = re.compile(r"((?<!\\)\$(?:\\.|[^$\\])+\$)")
# Matplotlib does not look inside \text{…}, but LaTeX would run the commands there.
_UNCHECKED = re.compile(r"\\text\s*\{[^}]*[\\^_{]|\^\^")


def pieces(text: str, math: bool) -> list[tuple[str, bool]]:
    r"""The parts of a text, each with whether it is a formula. A faulty formula stays text.

    >>> pieces(r"$\alpha$ or $\oops$", True)
    [('$\\alpha$', True), (' or ', False), ('$\\oops$', False)]
    """
    if not math:
        return [(text, False)]
    found = []
    for part in filter(None, FORMULA.split(text)):
        if FORMULA.fullmatch(part) and _is_accepted(part):
            found.append((part, True))
        else:
            found.append((part.replace(r"\$", "$"), False))
    return found


def for_matplotlib(text: str, math: bool) -> str:
    """With a backslash before each dollar sign that is only that."""
    return "".join(
        x if is_formula else x.replace("$", r"\$") for x, is_formula in pieces(text, math)
    )


@cache
def _is_accepted(formula: str) -> bool:
    try:
        MathTextParser("path").parse(formula)
    except ValueError:
        return False
    return "\n" not in formula and not _UNCHECKED.search(formula)
