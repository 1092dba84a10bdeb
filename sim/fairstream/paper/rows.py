"""The rows of the paper's experiments."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from fairstream.errors import FairstreamError
from fairstream.results.reader import Results
from fairstream.views.references import described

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
        raise FairstreamError(f"the results of {described(given)}.")
    return found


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
