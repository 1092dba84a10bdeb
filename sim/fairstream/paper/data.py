"""The paper's printed numbers, and our rows and trials that answer to them."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import yaml

from fairstream.errors import FairstreamError
from fairstream.results.reader import Results
from fairstream.study.grid import described


class Printed(NamedTuple):
    table: str
    row: str
    column: str
    value: float
    rounding: float  # half a unit of the last digit
    channels: int  # of the paper's experiment


def printed_numbers() -> Iterator[Printed]:
    tables = yaml.safe_load(Path(__file__).with_name("printed.yaml").read_text(encoding="utf-8"))
    for name, table in tables.items():
        for row, texts in table["rows"].items():
            channels = table["channels"]
            if isinstance(channels, dict):
                channels = channels[row.partition(",")[0]]
            for column, text in zip(table["columns"], texts.split(), strict=False):
                rounding = 10.0 ** int(Decimal(text).as_tuple().exponent) / 2
                yield Printed(name, row, column, float(text), rounding, channels)


def snr_of(label: str) -> float:
    """Of a row or column whose label starts with it."""
    return float(label.partition(" dB")[0])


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


_MOST_TRIALS = 5000  # more would add memory, and nothing to a range for 40 channels
_USERS, _STREAMS = (1, 2, 3), (1, 2)


class Variant(NamedTuple):
    algorithm: str
    stop: str
    snr_db: float
    starts: int = 1


class Trials:
    """The channels that all runs of some experiments share, under one fairness rule."""

    def __init__(self, results: Results, experiments: Sequence[str], rule: str = "none") -> None:
        counts = (rows(results.summary, experiment=e, starts=None).trials for e in experiments)
        self.count = min(_MOST_TRIALS, *(int(each.min()) for each in counts))
        usual: dict[str, Any] = {key: USUAL[key] for key in ("system", "channel")} | {
            "fairness": rule
        }
        self._runs: dict[Any, pd.DataFrame] = {}
        for name in experiments:  # only these rows are ever in memory
            table = results.table("trials", experiment=name, trial=range(self.count), **usual)
            numbers = table.select_dtypes("number")
            self._runs |= dict(iter(numbers.groupby([table[key] for key in Variant._fields])))

    def values(self, run: Variant, column: str) -> np.ndarray:
        """In order of trial, with NaN where it failed."""
        if run not in self._runs:
            raise FairstreamError(f"the saved trials of {described(run._asdict())}.")
        return self._runs[run][column].to_numpy(float)

    def sinrs(self, run: Variant, kind: str = "sinr") -> np.ndarray:
        """[user, stream, trial]"""
        return np.array([[self.values(run, f"{kind}_{k}_{l}") for l in _STREAMS] for k in _USERS])
