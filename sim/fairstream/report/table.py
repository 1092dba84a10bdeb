"""A table from its keys."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from fairstream.report.formatting import NOISE, as_csv, with_intervals
from fairstream.report.labels import UNRELIABLE, Labels, caption_of, rivals_of, with_unit
from fairstream.report.latex import Sheet, as_latex
from fairstream.report.tex import unknown_signs
from fairstream.results.caveats import Caveats
from fairstream.results.estimator import Estimator
from fairstream.results.reader import Results
from fairstream.results.statistics import standings
from fairstream.study.figure_keys import TableKeys
from fairstream.study.selection import Selection, from_keys


class Table(NamedTuple):
    cells: pd.DataFrame  # row, column, value, low, high, best, unreliable
    sheets: list[Sheet]  # as it reads best, and then as it is narrowest
    width: str
    caption: str

    def files(self) -> dict[str, bytes]:
        """By suffix."""
        latex = as_latex(self.sheets, self.width, self.caption)
        return {"tex": latex.encode(), "csv": as_csv(self.cells).encode()}


def table(results: Results, keys: Mapping[str, Any]) -> Table:
    view, [selection] = from_keys(results.grid, TableKeys, keys)
    labels, estimator, inner = Labels(results), Estimator(results, selection), selection.inner
    terms = {name: labels.quantity(selection, name) for name in view.value}
    rows = estimator.of(selection.rows)
    rows["best"] = [view.best or terms[name].best for name in rows.quantity]
    rows["is_noise"] = is_noise(results, rows)
    rows["unreliable"] &= ~rows.is_noise

    def texts(column: str) -> list[str]:
        if column == "quantity":
            return [with_unit(terms[name]) for name in rows.quantity]
        return labels.values(rows, column)

    def headings(columns: list[str]) -> list[tuple[str, ...]]:
        return list(zip(*map(texts, columns), strict=True)) if columns else [("",)] * len(rows)

    outer = selection.outer if "quantity" in selection.shown else ["quantity", *selection.outer]
    rows = rows.assign(row=headings(inner), column=headings(outer))
    linear, rows = rows, estimator.as_shown(rows)
    numbers = {"text": _texts(rows, compact=False), "compact": _texts(rows, compact=True)}
    bold, notes = _best_cells(results, selection, estimator, linear.assign(**numbers))
    rows = rows.assign(**numbers, bold=bold)
    heads = tuple(labels.term(column).label for column in inner) or ("",)
    math = results.study.get("math", False)
    sheets = [_sheet(rows, heads, column, math) for column in ("text", "compact")]

    if rows.low.notna().any():
        notes.insert(0, "The 95% interval follows ±, or stands in parentheses in the last digits.")
    if rows.text.str.contains("<").any():
        notes.append("After < stands the 95% upper bound, where little or nothing was counted.")
    if rows.unreliable.any():
        notes.append(f"† marks an interval that is unreliable or has an open end: {UNRELIABLE}")
    signs = (sign for text in sheets[0].texts for sign in unknown_signs(text, math))
    if unknown := "".join(dict.fromkeys(signs)):
        notes.append(
            f"Warning: pdfLaTeX may lack {unknown}, and then prints their codes. Use XeLaTeX with "
            "a font that has them."
        )
    caption = caption_of(results, selection, "; ".join(x.label for x in terms.values()), *notes)
    cells = rows[["row", "column", "y", "low", "high", "bold", "unreliable"]].assign(
        row=labels.names(rows, inner), column=labels.names(rows, selection.outer)
    )
    cells = cells.rename(columns={"y": "value", "bold": "best"})
    return Table(cells, sheets, view.width or "column", caption)


def is_noise(results: Results, rows: pd.DataFrame) -> pd.Series:
    """Whether `y` is so few decibels that it is a solver's tolerance."""
    units = {name: Labels(results).term(name).unit for name in rows.quantity.unique()}
    return (rows.quantity.map(units) == "dB") & (rows.y.abs() < NOISE)


def _texts(rows: pd.DataFrame, compact: bool) -> pd.Series:
    texts = pd.Series("", rows.index)
    for _, part in rows.groupby("column", sort=False):
        numbers = part[["y", "low", "high"]].astype(float).mask(part.is_noise, 0, axis=0)
        texts[part.index] = with_intervals(numbers.to_numpy().tolist(), compact=compact)
    return texts.mask(rows.unreliable, texts + "†")


def _best_cells(
    results: Results, selection: Selection, estimator: Estimator, rows: pd.DataFrame
) -> tuple[pd.Series, list[str]]:
    """The best method and its ties, at the `best` end. Also the caption's notes on them."""
    bold, is_paired = pd.Series(False, rows.index), True
    notes: list[str] = []
    if selection.view.relative_to:
        return bold, notes
    caveats = Caveats(results)
    judged = rows[rows.best.isin(["high", "low"])].reset_index()
    for rivals in rivals_of(selection, judged):
        if len(rivals) < 2:
            continue
        if any(each.forbids_ranking for each in caveats.of(rivals, rivals[0]["quantity"])):
            continue
        rivals = [row for row in rivals if pd.notna(row["low"])]
        if len(rivals) < 2:
            continue
        found = standings(rivals, estimator.gap, rivals[0]["best"])
        top = [x for x in found if x["tied"] or (x["is_noise"] and found[0]["is_noise"])]
        beaten = [x for x in found if x not in top]
        if {_value(x) for x in top} & {_value(x) for x in beaten}:
            notes = [
                "Nothing is bold where the best reads the same as a method that it beats. "
                "relative_to shows so small a difference."
            ]
            continue
        bold[[row["index"] for row in top]] = True
        is_paired &= all(row.get("paired") for row in found)
    if bold.any():
        test = (
            "paired tests"
            if is_paired
            else "tests that are unpaired where trials were not kept or channels differ"
        )
        notes.insert(0, f"The best and its ties are bold, by {test}, with Holm's correction at 5%.")
    return bold, notes


def _value(row: Mapping[str, Any]) -> str:
    """A cell as it reads without its interval."""
    value, _, rest = row["compact"].removesuffix("†").partition("(")
    return value + rest.partition(")")[2]


def _sheet(rows: pd.DataFrame, heads: tuple[str, ...], texts: str, math: bool) -> Sheet:
    places = zip(rows.row, rows.column, strict=True)
    cells = dict(zip(places, zip(rows[texts], rows.bold, strict=True), strict=True))
    return Sheet(heads, _grouped(rows.row), _grouped(rows.column), cells, math=math)


def _grouped(labels: pd.Series) -> list[tuple[str, ...]]:
    """In order of appearance, with equal beginnings together."""
    beginnings = dict.fromkeys(x[: n + 1] for x in labels for n in range(len(x)))
    order = {beginning: number for number, beginning in enumerate(beginnings)}
    return sorted(set(labels), key=lambda x: [order[x[: n + 1]] for n in range(len(x))])
