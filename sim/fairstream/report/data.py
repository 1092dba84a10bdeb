"""From the results' tables to what a view draws."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from fairstream.errors import FairstreamError
from fairstream.report.text import named
from fairstream.results.intervals import reach
from fairstream.results.reader import Results

SNR, RATE, BER = "SNR (dB)", "sum-rate (bit/s/Hz)", "bit error rate"
# What the paper simulates, unless a view says otherwise.
USUAL = {
    "system": "(4x4,2)^3",
    "channel": "rayleigh",
    "starts": 1,
    "fairness": "none",
    "modulation": "qpsk",
}


def rows(table: pd.DataFrame, **keys: Any) -> pd.DataFrame:
    """The rows with these keys, and otherwise the USUAL ones. A key of None takes any value."""
    given = {key: value for key, value in keys.items() if value is not None}
    wanted = {key: value for key, value in USUAL.items() if key in table and key not in keys}
    matches = [(table[key] == value).to_numpy() for key, value in (wanted | given).items()]
    if (found := table[np.all(matches, axis=0)]).empty:
        raise FairstreamError(f"the results of {named(given)}.")
    return found


def points(table: pd.DataFrame, y: str, name: Any, x: str = "snr_db") -> pd.DataFrame:
    """A column with its 95% interval. `name` is one curve's, or a column of names."""
    frame = pd.DataFrame({"name": name, "x": table[x], "y": table[y]})
    if f"{y}_low" in table:
        return frame.assign(low=table[f"{y}_low"], high=table[f"{y}_high"])
    sound = np.rint(table.trials * (1 - table.get("failed", 0))) if "trials" in table else np.inf
    half = reach(table[f"{y}_se"], sound)
    return frame.assign(low=(frame.y - half).clip(lower=0), high=frame.y + half)


def first_trials(
    results: Results,
    table: str,
    cells: Sequence[Mapping[str, Any]],
    columns: Sequence[str] | None,
    most: int,
) -> pd.DataFrame:
    """Some columns of the first trials of some cells. Nothing else is held in memory."""
    filters = [
        [("trial", "<", most), *((key, "==", value) for key, value in cell.items())]
        for cell in cells
    ]
    path = results.edition.table(table)
    return pq.read_table(path, columns=columns, filters=filters, partitioning=None).to_pandas()


def varied(table: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    return [key for key in keys if key in table and table[key].nunique() > 1]


def names_of(table: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    return [named(row) for row in table[list(keys)].to_dict("records")] or [""] * len(table)


def spread_over(count: int, most: int) -> np.ndarray:
    """At most so many evenly spaced indices, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
