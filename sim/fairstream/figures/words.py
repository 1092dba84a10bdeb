"""Columns and their values in words, from the glossary and the study's labels."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from fairstream.storage.glossary import Glossary
from fairstream.storage.schema import Term
from fairstream.views.arrangement import Arrangement
from fairstream.views.grid import OF_CHANNEL, REST, Grid
from fairstream.views.selection import USER_RATE

_NO_COLUMNS = {
    "iteration": Term("iteration", "", ""),
    "time": Term("processor time per trial", "s", ""),
    "quantity": Term("", "", ""),
}
_SPECIAL = {
    ("fairness", "none"): "no rule",
    ("stop", "none"): "no stop",
    ("channel", ""): "rayleigh",
    ("starts", 1): "1 start",
    ("interference", True): "with interference",
    ("interference", False): "without interference",
}
_COUNTED = "starts", "users", "transmitters", "tx_antennas", "rx_antennas", "user_streams"


class Words:
    def __init__(self, grid: Grid, glossary: Glossary) -> None:
        self._grid, self._glossary = grid, glossary
        labels = grid.labels("metrics").items()
        self._metrics = {grid.methods["metrics"][key]["column"]: label for key, label in labels}
        self._channels = {
            f"{key}={x}": label for key in OF_CHANNEL for x, label in grid.labels(key).items()
        }

    def term(self, column: str, table: str = "summary") -> Term:
        column = column.removesuffix(REST)
        if column == USER_RATE:
            column, table = "rate", "users"
        term = _NO_COLUMNS.get(column) or self._glossary.term(column, table)
        return term._replace(label=self._metrics.get(column, term.label))

    def quantity(self, arranged: Arrangement, column: str) -> Term:
        """As the view sums it up."""
        view, term = arranged.selection.view, self.term(column, arranged.selection.home(column))
        if view.percentile is not None:
            which = (
                "median" if view.percentile == 50 else f"{_ordinal(view.percentile)} percentile of"
            )
            term = term._replace(label=f"{which} {term.label}")
        if view.below is not None:
            limit = f"{view.below:g} {term.unit.removesuffix('linear')}".rstrip()
            best = "high" if term.best == "low" else "low"
            term = Term(f"share with {term.label} below {limit}", "", "", best)
        if view.relative_to:
            reference = pd.DataFrame([arranged.rows.reference.iloc[0]]).merge(
                self._grid.cells, "left"
            )
            [name] = self.names(reference.head(1), list(view.relative_to))
            term = term._replace(label=f"{term.label} minus that of {name}")
        return term

    def values(self, rows: pd.DataFrame, column: str) -> list[str]:
        """Each row's value. Different values have different words."""
        key = column.removesuffix(REST)
        if column == "quantity":
            table = "streams" if "stream" in rows else "summary"
            return [self.term(name, table).label for name in rows[column]]
        labels, keys = self._grid.labels(key), rows[key].tolist()
        pairs = dict(zip(rows[column].tolist(), keys, strict=True))
        words = {x: labels.get(whole) or self.value(key, x) for x, whole in pairs.items()}
        if column != key and f"{key}_name" in rows:  # nothing is left of target_db=10
            for name in rows[f"{key}_name"][rows[column] == ""].head(1):
                words[""] = labels.get(pairs[""], name)
        texts = list(words.values())
        for value, text in words.items():
            if isinstance(value, str) and texts.count(text) > 1:
                words[value] = f"{text} ({self._what_differs(key, pairs, value)})"
        return ["" if pd.isna(value) else words[value] for value in rows[column].tolist()]

    def names(self, rows: pd.DataFrame, columns: Sequence[str]) -> list[str]:
        parts = zip([""] * len(rows), *(self.values(rows, x) for x in columns), strict=True)
        return [", ".join(filter(None, each)) for each in parts]

    def as_typed(self, rows: pd.DataFrame, keys: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
        """The rows and the keys, with `power_dbm` for `snr_db` where all rows were given by it."""
        if "snr_db" in keys and "experiment" in rows:
            levels = self._grid.cells[["experiment", "snr_db", "power_dbm"]].drop_duplicates()
            found = rows[["experiment", "snr_db"]].merge(levels, "left").power_dbm
            if found.notna().all():
                typed = ["power_dbm" if key == "snr_db" else key for key in keys]
                return rows.assign(power_dbm=found.to_numpy()), typed
        return rows, list(keys)

    def value(self, column: str, value: Any) -> str:
        if pd.isna(value):
            return ""
        if special := _SPECIAL.get((column, value)):
            return special
        label, unit, *_ = self.term(column)
        if column == "channel":
            parts = re.split(r",(?![^(]*\))", value)  # at commas outside a method's parameters
            return ",".join(self._channels.get(part, part) for part in parts)
        if isinstance(value, str):
            is_parameter = column in self._grid.parents and not column.endswith("_name")
            return f"{label} {value}" if is_parameter else value
        if column in ("snr_db", "power_dbm", *_COUNTED):
            return f"{value:.12g} {unit or label}"
        return f"{label} {value:.12g} {unit}".rstrip()

    def _what_differs(self, key: str, keys: dict, value: str) -> str:
        """Of methods with one label."""
        described = self._grid.methods.get(key, {})
        label = self._grid.labels(key).get(keys[value])
        alike = [x for x in keys.values() if self._grid.labels(key).get(x) == label]
        if len(alike) < 2 or len({described.get(x, {"name": x})["name"] for x in alike}) > 1:
            return value
        settings = pd.DataFrame([described[x]["settings"] for x in alike], alike)
        own = settings.loc[keys[value], settings.nunique(dropna=False) > 1]
        return ", ".join(self.value(f"{key}_{name}", x) for name, x in own.items())


def with_unit(term: Term) -> str:
    return f"{term.label} ({term.unit})" if term.unit else term.label


def _ordinal(number: float) -> str:
    """
    >>> [_ordinal(x) for x in (1, 2, 5, 12, 0.1)]
    ['1st', '2nd', '5th', '12th', '0.1th']
    """
    endings = {} if 10 < number < 14 else {1.0: "st", 2.0: "nd", 3.0: "rd"}
    return f"{number:g}{endings.get(number % 10, 'th')}"
