"""Values by channel, lined up so that any two runs are paired."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairstream.errors import FairstreamError
from fairstream.paper.rows import USUAL, first_trials, rows
from fairstream.results.reader import Results
from fairstream.views.references import described

_MOST_TRIALS = 5000  # more would add memory, and nothing to a range for 40 channels
_USERS, _STREAMS = (1, 2, 3), (1, 2)


class Run(NamedTuple):
    algorithm: str
    stop: str
    snr_db: float
    starts: int = 1


class Trials:
    """The channels that all runs of some experiments share, without a fairness rule."""

    def __init__(self, results: Results, experiments: Sequence[str]) -> None:
        counts = (rows(results.summary, experiment=e, starts=None).trials for e in experiments)
        self.count = min(_MOST_TRIALS, *(int(each.min()) for each in counts))
        usual = {key: USUAL[key] for key in ("system", "channel", "fairness")}
        self._runs: dict[Any, pd.DataFrame] = {}
        for name in experiments:
            table = first_trials(
                results, "trials", [usual | {"experiment": name}], None, self.count
            )
            numbers = table.select_dtypes("number")
            self._runs |= dict(iter(numbers.groupby([table[key] for key in Run._fields])))

    def values(self, run: Run, column: str) -> np.ndarray:
        """In order of trial, with NaN where it failed."""
        if run not in self._runs:
            raise FairstreamError(f"the saved trials of {described(run._asdict())}.")
        return self._runs[run][column].to_numpy(float)

    def sinrs(self, run: Run, kind: str = "sinr") -> np.ndarray:
        """[user, stream, trial]"""
        return np.array([[self.values(run, f"{kind}_{k}_{l}") for l in _STREAMS] for k in _USERS])
