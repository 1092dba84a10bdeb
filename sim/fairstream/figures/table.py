"""A table from its keys."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from fairstream.figures.best import best_cells
from fairstream.figures.caption import caption_of
from fairstream.figures.digits import NOISE, with_intervals
from fairstream.figures.estimates import Estimates
from fairstream.figures.latex import Sheet, as_latex
from fairstream.figures.source import Source
from fairstream.figures.text import as_csv
from fairstream.figures.words import with_unit
from fairstream.study.views import TableKeys


class Table(NamedTuple):
    cells: pd.DataFrame  # row, column, value, low, high, best
    sheets: list[Sheet]  # as it reads best, and then as it is narrowest
    width: str
    caption: str

    def files(self) -> dict[str, bytes]:
        """By suffix."""
        latex = as_latex(self.sheets, self.width, self.caption)
        return {"tex": latex.encode(), "csv": as_csv(self.cells).encode()}


def table(source: Source, keys: Mapping[str, Any]) -> Table:
    view, [arranged] = source.arranged(TableKeys, keys)
    words, selection, inner = source.words, arranged.selection, arranged.inner
    estimates = Estimates(source.results, selection)
    rows = estimates.of(arranged.rows)
    terms = {x: words.quantity(arranged, x) for x in view.value}
    rows["best"] = rows.quantity.map(lambda name: view.best or terms[name].best)
    are_decibels = rows.quantity.map(lambda name: terms[name].unit == "dB")
    rows["is_noise"] = are_decibels & (rows.y.abs() < NOISE)
    rows["bold"], notes = best_cells(arranged, estimates, rows)

    def texts(column: str) -> list[str]:
        if column == "quantity":
            return [with_unit(terms[name]) for name in rows.quantity]
        return words.values(rows, column)

    def labels(columns: list[str]) -> list[tuple[str, ...]]:
        return list(zip(*map(texts, columns), strict=True)) if columns else [("",)] * len(rows)

    outer = ["quantity"] * ("quantity" not in inner + arranged.outer) + arranged.outer
    rows = rows.assign(row=labels(inner), column=labels(outer))
    heads = tuple(words.term(column).label for column in inner) or ("",)
    sheets = [_sheet(rows, heads, compact) for compact in (False, True)]
    cells = rows[["row", "column", "y", "low", "high", "bold"]].assign(
        row=words.names(rows, inner), column=words.names(rows, arranged.outer)
    )
    if rows.low.notna().any():
        notes.insert(0, "The 95% interval follows ±, or stands in parentheses in the last digits.")
    if ((rows.y == 0) & (rows.low == 0) & (rows.high > 0)).any():
        notes.append("After <, nothing was counted, and the number is the 95% upper bound.")
    caption = caption_of(source, arranged, "; ".join(x.label for x in terms.values()), *notes)
    cells = cells.rename(columns={"y": "value", "bold": "best"})
    return Table(cells, sheets, view.width or "column", caption)


def _sheet(rows: pd.DataFrame, heads: tuple[str, ...], compact: bool) -> Sheet:
    cells = {}
    for column, part in rows.groupby("column", sort=False):
        numbers = part[["y", "low", "high"]].astype(float).mask(part.is_noise, 0, axis=0)
        texts = with_intervals(numbers.to_numpy().tolist(), compact=compact)
        for row, text, is_bold in zip(part.row, texts, part.bold, strict=True):
            cells[row, column] = text, is_bold
    return Sheet(heads, _grouped(rows.row), _grouped(rows.column), cells)


def _grouped(labels: pd.Series) -> list[tuple[str, ...]]:
    """In order of appearance, with equal beginnings together."""
    beginnings = dict.fromkeys(x[: n + 1] for x in labels for n in range(len(x)))
    order = {beginning: number for number, beginning in enumerate(beginnings)}
    return sorted(set(labels), key=lambda x: [order[x[: n + 1]] for n in range(len(x))])
