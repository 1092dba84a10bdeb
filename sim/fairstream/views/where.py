"""The rows that have some values, typed as in a study."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from fairstream.errors import FairstreamError
from fairstream.methods.catalogue import spelling
from fairstream.methods.modulation import Modulation
from fairstream.methods.spec import parse_call, spell_value
from fairstream.methods.stops import Stop
from fairstream.model.system import System
from fairstream.study.fields import flag, real, refusing_at
from fairstream.values import nearest
from fairstream.views.grid import Grid

_SPELLINGS: dict[str, Callable[[Any], Any]] = {
    "system": lambda text: str(System.parse(text)),
    "stop": lambda text: str(Stop.parse(text)),
    "algorithm": lambda text: spelling("algorithm", text),
    "fairness": lambda text: spelling("rule", text),
    "detector": lambda text: spelling("detector", text),
    "modulation": lambda text: Modulation.parse(text).name,
}


def matching(grid: Grid, rows: pd.DataFrame, conditions: Mapping[str, list[str]]) -> pd.DataFrame:
    """In the order of the values that are listed. A value that no row has is refused."""
    for count, (key, values) in enumerate(reversed([*conditions.items()])):
        parts = [rows[_has(grid, rows, key, value)] for value in values]
        for value in (value for value, part in zip(values, parts, strict=True) if part.empty):
            others = " and ".join(list(conditions)[len(conditions) - count :])
            held = rows[key].dropna().unique().tolist()
            labels = (label for method, label in grid.labels(key).items() if method in held)
            present = dict.fromkeys([*(spell_value(x).strip('"') for x in held), *labels])
            with refusing_at(key):
                raise FairstreamError(
                    f"no row has {key}={value}{f' with this {others}' * bool(others)}. "
                    + nearest(value, present)
                )
        rows = pd.concat(parts)
        rows = rows[~rows.index.duplicated()]
    return rows


def _has(grid: Grid, rows: pd.DataFrame, key: str, value: str) -> np.ndarray:
    """A method may also be named by its label, or by its name alone."""
    column, nothing = rows[key], np.zeros(len(rows), bool)
    labelled = [method for method, label in grid.labels(key).items() if label == value]
    with suppress(FairstreamError):
        if pd.api.types.is_bool_dtype(column):
            return np.asarray(column == flag(value))
        if pd.api.types.is_numeric_dtype(column):
            unit = "dBm" if key == "power_dbm" else "dB"
            return np.asarray(column == real(key, -1e300, 1e300, unit).convert(value))
        for options in [value], labelled:
            if (found := column.isin(options)).any():
                return np.asarray(found)
        spelt = _SPELLINGS.get(key, str)(value)
        if (found := column == spelt).any() or f"{key}_name" not in rows:
            return np.asarray(found)
        name, arguments = parse_call(spelt)
        arguments = parse_call(value)[1] | arguments  # a default that was typed counts too
        wanted = {f"{key}_{x or name}": str(text) for x, text in arguments.items()}
        if wanted.keys() <= {*rows}:
            parts = (_has(grid, rows, *pair) for pair in wanted.items())
            return np.all([rows[f"{key}_name"] == name, *parts], axis=0)
    return nothing
