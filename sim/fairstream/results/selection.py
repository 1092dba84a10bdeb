"""Pick rows of the results by their keys, typed as in a study."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fairstream.errors import FairstreamError
from fairstream.storage.schema import KEYS
from fairstream.study.views import conditions, is_several
from fairstream.values import count, nearest
from fairstream.views.where import matching

if TYPE_CHECKING:
    from fairstream.results.reader import Results


def select(results: "Results", table: pd.DataFrame, /, **keys: Any) -> pd.DataFrame:
    """The rows with these values, as under a figure's `where`. A value of None selects all."""
    for key, value in keys.items():
        if key not in table:
            raise FairstreamError(f"unknown key {key!r}. {nearest(key, table.columns)}")
        if not is_several(value) and value in table[key].unique().tolist():
            table = table[table[key] == value]
        elif value is not None:
            table = matching(results.grid, table, conditions({key: value}))
    return table


def with_power(keys: list[str], table: pd.DataFrame) -> list[str]:
    """With `power_dbm`, where the rows' SNR was given as that."""
    return [*keys, "power_dbm"] if "snr_db" in keys and table.power_dbm.notna().any() else keys


def only_row(table: pd.DataFrame, distinct: list[str]) -> pd.Series:
    """The first row, if all agree in the `distinct` keys."""
    for key in distinct:
        if len(values := table[key].unique().tolist()) > 1:
            raise FairstreamError(f"there are several rows: choose {key}= from {values}")
    return table.iloc[0]


def named_row(
    results: "Results", row: Any, keys: dict[str, Any], distinct: Iterable[str]
) -> tuple[pd.Series, Any]:
    """By a row of any table or an experiment's name, and by keys. Also that row's trial, if any."""
    given = {} if row is None else _as_mapping({"experiment": row} if isinstance(row, str) else row)
    keys = {key: given[key] for key in KEYS if key in given} | keys
    return only_row(select(results, results.summary, **keys), list(distinct)), given.get("trial")


def wanted_trials(row: pd.Series, trials: int | Iterable[int] | None) -> np.ndarray:
    """A count means the first so many."""
    if not isinstance(trials, Iterable):
        trials = range(count("trials", row.trials if trials is None else trials, 1, row.trials))
    wanted = np.fromiter(trials, int)
    if not len(wanted) or wanted.min() < 0 or wanted.max() >= row.trials:
        raise FairstreamError(f"{row.experiment} has the trials 0 to {row.trials - 1}")
    return wanted


def _as_mapping(row: Any) -> Mapping[str, Any]:
    if isinstance(row, pd.DataFrame):
        if len(row) != 1:
            raise FairstreamError(
                f"give one row, and this frame has {len(row):,}. Pick one, as in .iloc[0]"
            )
        return row.to_dict("records")[0]
    if hasattr(row, "_asdict"):
        return row._asdict()
    if not isinstance(row, Mapping | pd.Series):
        raise FairstreamError(f"give a row of a table or an experiment's name, not {row!r}")
    return dict(row)
