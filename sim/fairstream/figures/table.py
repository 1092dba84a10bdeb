"""A table from its keys."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from fairstream.figures.caption import caption_of
from fairstream.figures.digits import with_intervals
from fairstream.figures.estimates import Estimates
from fairstream.figures.latex import Sheet, as_latex
from fairstream.figures.source import Source
from fairstream.figures.text import as_csv
from fairstream.figures.words import with_unit
from fairstream.results.ranking import points, standings
from fairstream.study.views import TableKeys
from fairstream.views.arrangement import Arrangement
from fairstream.views.grid import METHODS
from fairstream.views.rests import REST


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
    ends = {name: view.best or term.best for name, term in terms.items()}
    rows["bold"], notes = _best(source, arranged, estimates, rows, ends)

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


def _best(
    source: Source,
    arranged: Arrangement,
    estimates: Estimates,
    rows: pd.DataFrame,
    ends: dict[str, str],
) -> tuple[pd.Series, list[str]]:
    """The best method and its ties, down each column, or else along each row."""
    parents = source.grid.parents

    def methods(columns: list[str]) -> list[str]:
        return [x for x in columns if parents.get(x, [x.removesuffix(REST)])[0] in METHODS]

    rivals = methods(arranged.inner) or methods(arranged.outer)
    others = [x for x in ["quantity", *arranged.inner, *arranged.outer] if x not in rivals]
    bold, is_paired = pd.Series(False, rows.index), True
    is_relative = arranged.selection.view.relative_to
    for point in points(rows.reset_index(), others) if rivals and not is_relative else ():
        has_intervals = any(pd.notna(row["low"]) for row in point)
        if (
            len(point) > 1
            and has_intervals
            and (end := ends[point[0]["quantity"]]) in ("high", "low")
        ):
            found = standings(point, estimates.gap, end)
            bold[[row["index"] for row in found if row["tied"]]] = True
            is_paired &= all(map(estimates.is_paired, point))
    test = "paired tests" if is_paired else "tests that are unpaired where trials were not kept"
    note = f"The best and its ties are bold, by {test}, with Holm's correction at 5%."
    return bold, [note] * bool(bold.any())


def _sheet(rows: pd.DataFrame, heads: tuple[str, ...], compact: bool) -> Sheet:
    cells = {}
    for column, part in rows.groupby("column", sort=False):
        texts = with_intervals(part[["y", "low", "high"]].to_numpy(float).tolist(), compact=compact)
        for row, text, is_bold in zip(part.row, texts, part.bold, strict=True):
            cells[row, column] = text, is_bold
    return Sheet(heads, _grouped(rows.row), _grouped(rows.column), cells)


def _grouped(labels: pd.Series) -> list[tuple[str, ...]]:
    """In order of appearance, with equal beginnings together."""
    beginnings = dict.fromkeys(x[: n + 1] for x in labels for n in range(len(x)))
    order = {beginning: number for number, beginning in enumerate(beginnings)}
    return sorted(set(labels), key=lambda x: [order[x[: n + 1]] for n in range(len(x))])
