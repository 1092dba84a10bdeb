"""A table from its keys."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from fairstream.report.caption import caption_of
from fairstream.report.formatting import NOISE, as_csv, with_intervals
from fairstream.report.labels import Labels, with_unit
from fairstream.report.latex import Sheet, as_latex
from fairstream.results.comparison import points, standings
from fairstream.results.estimator import Estimator
from fairstream.results.reader import Results
from fairstream.study.figure_keys import TableKeys
from fairstream.study.grid import METHODS
from fairstream.study.selection import Selection, from_keys


def best_cells(
    selection: Selection, estimator: Estimator, rows: pd.DataFrame
) -> tuple[pd.Series, list[str]]:
    """Down each column, or else along each row, at the `best` end. Also a note on the test."""
    grid, view = selection.grid, selection.view
    down, along = (
        [column for column in columns if grid.key_of(column) in METHODS]
        for columns in (selection.inner, selection.outer)
    )
    rivals = down or along
    others = [x for x in ["quantity", *selection.inner, *selection.outer] if x not in rivals]
    bold, is_paired = pd.Series(False, rows.index), True
    judged = rows[rows.best.isin(["high", "low"]) & rows.low.notna()].reset_index()
    for point in points(judged, others) if rivals and not view.relative_to else ():
        if point[1:]:
            found = standings(point, estimator.gap, point[0]["best"])
            tied = (x for x in found if x["tied"] or (x["is_noise"] and found[0]["is_noise"]))
            bold[[row["index"] for row in tied]] = True
            is_paired &= all(map(estimator.is_paired, point))
    test = "paired tests" if is_paired else "tests that are unpaired where trials were not kept"
    note = f"The best and its ties are bold, by {test}, with Holm's correction at 5%."
    return bold, [note] * bool(bold.any())


class Table(NamedTuple):
    cells: pd.DataFrame  # row, column, value, low, high, best
    sheets: list[Sheet]  # as it reads best, and then as it is narrowest
    width: str
    caption: str

    def files(self) -> dict[str, bytes]:
        """By suffix."""
        latex = as_latex(self.sheets, self.width, self.caption)
        return {"tex": latex.encode(), "csv": as_csv(self.cells).encode()}


def table(results: Results, keys: Mapping[str, Any]) -> Table:
    view, [selection] = from_keys(results.grid, TableKeys, keys)
    labels, inner = Labels(results), selection.inner
    estimator = Estimator(results, selection)
    rows = estimator.of(selection.rows)
    terms = {x: labels.quantity(selection, x) for x in view.value}
    rows["best"] = rows.quantity.map(lambda name: view.best or terms[name].best)
    are_decibels = rows.quantity.map(lambda name: terms[name].unit == "dB")
    rows["is_noise"] = are_decibels & (rows.y.abs() < NOISE)
    rows["bold"], notes = best_cells(selection, estimator, rows)

    def texts(column: str) -> list[str]:
        if column == "quantity":
            return [with_unit(terms[name]) for name in rows.quantity]
        return labels.values(rows, column)

    def headings(columns: list[str]) -> list[tuple[str, ...]]:
        return list(zip(*map(texts, columns), strict=True)) if columns else [("",)] * len(rows)

    outer = selection.outer if "quantity" in selection.shown else ["quantity", *selection.outer]
    rows = rows.assign(row=headings(inner), column=headings(outer))
    heads = tuple(labels.term(column).label for column in inner) or ("",)
    sheets = [_sheet(rows, heads, compact) for compact in (False, True)]
    cells = rows[["row", "column", "y", "low", "high", "bold"]].assign(
        row=labels.names(rows, inner), column=labels.names(rows, selection.outer)
    )
    if rows.low.notna().any():
        notes.insert(0, "The 95% interval follows ±, or stands in parentheses in the last digits.")
    if ((rows.y == 0) & (rows.low == 0) & (rows.high > 0)).any():
        notes.append("After <, nothing was counted, and the number is the 95% upper bound.")
    caption = caption_of(results, selection, "; ".join(x.label for x in terms.values()), *notes)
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
