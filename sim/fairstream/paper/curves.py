"""What the paper's Figures 6 to 9 share. The others are entries of its study."""

from typing import Any

import numpy as np
import pandas as pd

from fairstream.figures.canvas import panels_of
from fairstream.figures.chart import Chart
from fairstream.figures.legend import legend_of
from fairstream.figures.style import Style

RULES = {"dpca": "with dpca", "none": "without dpca"}
BER_RUN: dict[str, Any] = {"experiment": "ber", "algorithm": "max_sinr", "stop": "iter=16"}


def stream_styles(streams: int) -> dict[str, Style]:
    """A colour for each stream, and a dash for each user."""
    pairs = ((k, l) for k in range(3) for l in range(streams))
    return {f"user {k + 1}, stream {l + 1}": Style.number(l, k) for k, l in pairs}


def chart_of(titles: list[str], styles: dict[str, Style], *, bounds: bool = False) -> Chart:
    return Chart(panels_of(titles, legend_of(styles, bounds=bounds), "page"), styles)


def bers(table: pd.DataFrame, curve: Any) -> pd.DataFrame:
    columns = {"x": table.snr_db, "y": table.ber, "low": table.ber_low, "high": table.ber_high}
    return pd.DataFrame({"curve": curve} | columns)


def by_stream(table: pd.DataFrame) -> pd.DataFrame:
    return bers(table, "user " + table.user.astype(str) + ", stream " + table.stream.astype(str))


def top(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.snr_db == table.snr_db.max()]


def at_top(table: pd.DataFrame) -> str:
    return f"{table.snr_db.max():g} dB"


def spread_gradient(totals: np.ndarray) -> np.ndarray:
    """Of `errors_std` by each stream's total of errors."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((totals - totals.mean()) / ((len(totals) - 1) * totals.std(ddof=1)))
