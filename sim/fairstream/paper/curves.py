"""What the paper's figures share."""

from typing import Any

import numpy as np
import pandas as pd

from fairstream.report.data import points
from fairstream.report.style import Style
from fairstream.report.text import named

RULES = {"dpca": "with dpca", "none": "without dpca"}
BER_RUN: dict[str, Any] = {"experiment": "ber", "algorithm": "max_sinr", "stop": "iter=16"}


def stream_styles(streams: int) -> dict[str, Style]:
    """A line for each stream, and a marker for each user."""
    pairs = ((k, l) for k in range(3) for l in range(streams))
    return {f"user {k + 1}, stream {l + 1}": Style.number(l, marker=k) for k, l in pairs}


def by_stream(table: pd.DataFrame, y: str) -> pd.DataFrame:
    return points(
        table, y, "user " + table.user.astype(str) + ", stream " + table.stream.astype(str)
    )


def top(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.snr_db == table.snr_db.max()]


def at_top(table: pd.DataFrame) -> str:
    return named({"snr_db": table.snr_db.max()})


def spread_gradient(totals: np.ndarray) -> np.ndarray:
    """Of `errors_std` by each stream's total of errors."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((totals - totals.mean()) / ((len(totals) - 1) * totals.std(ddof=1)))
