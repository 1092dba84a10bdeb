"""Numbers and tables as text. A user's names stay text in every format."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fairstream.storage.spreadsheet import as_text

_LATEX = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's end, these would be read as its options.
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "–": "--",
    "\n": " ",
}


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


def named(keys: Mapping[str, Any]) -> str:
    """A row's keys as a label.

    >>> named({"algorithm": "dia", "snr_db": 10.0, "starts": 3, "fairness": "none"})
    'dia, 10 dB, starts=3, no rule'
    """

    def label(key: str, value: Any) -> str:
        if key == "interference":
            return "with interference" if value else "without interference"
        if isinstance(value, str):
            return "no rule" if (key, value) == ("fairness", "none") else value
        return f"{value:.12g} dB" if key == "snr_db" else f"{key}={value:.12g}"

    return ", ".join(label(key, value) for key, value in keys.items())


def as_csv(table: pd.DataFrame) -> str:
    texts = {
        name: column.map(as_text)
        for name, column in table.items()
        if not pd.api.types.is_numeric_dtype(column)
    }
    return table.assign(**texts).to_csv(index=False, lineterminator="\n")


def as_latex(table: pd.DataFrame) -> str:
    """A `tabular` that needs no package."""

    def line(cells: Any) -> str:
        return " & ".join(shown(x).translate(str.maketrans(_LATEX)) for x in cells) + r" \\"

    sides = "".join("r" if pd.api.types.is_numeric_dtype(kind) else "l" for kind in table.dtypes)
    head = [rf"\begin{{tabular}}{{{sides}}}", r"\hline", line(table.columns), r"\hline"]
    body = map(line, table.itertuples(index=False))
    return "\n".join([*head, *body, r"\hline", r"\end{tabular}", ""])
