"""Pick rows of the results by their keys, typed as in a study."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from fairstream.beamforming.stop import Stop
from fairstream.errors import FairstreamError
from fairstream.link.modulation import Modulation
from fairstream.methods.catalogue import spelling
from fairstream.model.system import System
from fairstream.values import nearest

_SPELLINGS: dict[str, Callable[[Any], Any]] = {
    "system": lambda text: str(System.parse(text)),
    "stop": lambda text: str(Stop.parse(text)),
    "algorithm": lambda text: spelling("algorithm", text),
    "fairness": lambda text: spelling("rule", text),
    "modulation": lambda text: Modulation.parse(text).name,
}


def select(table: pd.DataFrame, **keys: Any) -> pd.DataFrame:
    """The rows with these values. A value of None selects all."""
    for key, value in keys.items():
        if key not in table:
            raise FairstreamError(f"unknown key {key!r}. {nearest(key, table.columns)}")
        if value is None:
            continue
        present = table[key].unique().tolist()
        value = value if value in present else _SPELLINGS.get(key, lambda same: same)(value)
        if value not in present:
            raise FairstreamError(
                f"no row has {key}={value!r}. {nearest(value, map(str, present))}"
            )
        table = table[table[key] == value]
    return table


def only_row(table: pd.DataFrame, distinct: list[str]) -> pd.Series:
    """The first row, if all agree in the `distinct` keys."""
    for key in distinct:
        if len(values := table[key].unique().tolist()) > 1:
            raise FairstreamError(f"there are several rows: choose {key}= from {values}")
    return table.iloc[0]
