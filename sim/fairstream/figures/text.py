"""Numbers and tables as text. A user's names stay text in every format."""

from typing import Any

import numpy as np
import pandas as pd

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
