"""One look for a study: a method keeps its colour and marker, and other keys vary the dash."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from fairstream.figures.style import Style
from fairstream.views.grid import REST, Grid, varied
from fairstream.views.rests import rests

_DISTINCT_DASHES = 4


class Look:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        # The first of each name precedes the rest of a sweep, so that it has a clear colour.
        methods = []
        for key in "algorithm", *varied(grid.cells, ["fairness"]):
            firsts = grid.cells.drop_duplicates(key)
            repeats = firsts[f"{key}_name"].fillna(firsts[key]).duplicated()
            methods += [
                (is_repeat, key, x) for x, is_repeat in zip(firsts[key], repeats, strict=True)
            ]
        ordered = sorted(methods, key=lambda each: each[:2])
        self._numbers = {each[1:]: number for number, each in enumerate(ordered)}

    def styles(self, rows: pd.DataFrame, columns: Sequence[str], shown: list[str]) -> list[Style]:
        """For each row. `shown` are all the columns that the figure tells apart."""
        if not columns:  # a single curve
            firsts = self._firsts(rows, "algorithm", shown)
            return [Style.number(min(firsts))] * len(rows)
        firsts = self._firsts(rows, columns[0], shown)
        return list(map(Style.number, firsts, self._seconds(rows, list(columns[1:]))))

    def _firsts(self, rows: pd.DataFrame, column: str, shown: list[str]) -> list[int]:
        key = column.removesuffix(REST).removesuffix("_name")
        if (key, rows[key].iloc[0] if key in rows else None) not in self._numbers:
            return self._places(rows, column)
        # A curve through several methods, as of a sweep, looks like the study's first of them.
        cells = self._grid.cells.drop_duplicates(key)
        cells = cells.assign(**{x + REST: y for x, y in rests(self._grid, cells, shown).items()})
        methods = cells.drop_duplicates(column).set_index(column, drop=False)[key]
        return [self._numbers[key, methods[value]] for value in rows[column]]

    def _seconds(self, rows: pd.DataFrame, columns: list[str]) -> list[int]:
        if len(columns) == 1 and max(places := self._places(rows, columns[0])) < _DISTINCT_DASHES:
            return places
        groups = rows.groupby(columns, sort=False, dropna=False) if columns else None
        return [0] * len(rows) if groups is None else groups.ngroup().tolist()

    def _places(self, rows: pd.DataFrame, column: str) -> list[int]:
        """Among the study's values, or else the figure's."""
        values: list[Any] = [*self._grid.cells.get(column, []), *rows[column]]
        places = {x: n for n, x in enumerate(dict.fromkeys(map(str, values)))}
        return [places[str(value)] for value in rows[column]]
