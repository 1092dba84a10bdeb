"""For an experiment without figures of its own, the keys of those that show what it varied."""

from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd

from fairstream.report.entries import add_entry
from fairstream.report.findings import (
    MOST_EXPERIMENTS,
    Comparison,
    by_group,
    figure_of,
    further_metrics,
    spread_over,
    weakest_column,
)
from fairstream.report.formatting import NOISE
from fairstream.report.groups import Group, groups_of
from fairstream.report.labels import listed
from fairstream.report.page import Page
from fairstream.report.sections import Sections
from fairstream.report.style import FEW_DASHES
from fairstream.storage.schema import CURVE
from fairstream.study.grid import METHODS, Grid, varied
from fairstream.study.judging import Judge

_KEYS = (
    *METHODS,
    "stop",
    "experiment",
    "starts",
    "system",
    "channel",
    "snr_db",
    "link",
    "weights",
    "modulation",
    "interference",
)
_CHOICES = *METHODS, "channel", "modulation", "interference"  # whose first value is the usual one
_COLOURS, _FEW_CURVES, _PANELS, _POINTS = 12, 6, 6, 200


def level_of(rows: pd.DataFrame) -> str:
    return "power_dbm" if rows.power_dbm.notna().all() else "snr_db"


def axes_of(grid: Grid, rows: pd.DataFrame) -> list[str]:
    """The number with the most values and the next that makes a curve, or else a key of text."""
    # A matrix of gains is no number, so it stays a name.
    numbers = [level_of(rows), *(x for x in grid.parents if x != "gain_db"), "starts"]
    numbers = [x for x in varied(rows, numbers) if pd.api.types.is_numeric_dtype(rows[x])]
    lengths = {x: _longest_curve(grid, rows, x) for x in numbers}
    swept = sorted((x for x in lengths if lengths[x] > 1), key=lambda x: -lengths[x])
    others = [x for x in swept if lengths[x] > 2 and grid.key_of(x) != grid.key_of(swept[0])]
    others += [x for x in swept[1:] if lengths[x] > 2 and grid.key_of(x) != "system"]
    return [*swept[:1], *others[:1]] or varied(rows, _KEYS)[:1] or ["algorithm"]


def layout(grid: Grid, rows: pd.DataFrame, x: str | None) -> dict[str, Any]:
    """The `panels` and the `where` that keep a figure legible. The rest tells curves apart."""
    where: dict[str, list] = {}
    panels: list[str] = []

    def keep(key: str, most: int) -> int:
        values = rows[key].dropna().unique().tolist()
        if len(values) > most:
            kept = spread_over(len(values), most)
            if most == 1 and key in _CHOICES:
                kept = [0]
            where[key] = [values[n] for n in kept]
        return min(len(values), most)

    if x:
        keep(x, _COLOURS if x in _KEYS[:5] else _POINTS)
    bases = grid.bases(rows, [x] if x else []).values()
    curves = [each.nunique() for each in bases if each.nunique() > 1]
    # One algorithm of several keeps its colour, which leaves the dashes for a few rules.
    is_alone = rows.algorithm.nunique() == 1 < grid.cells.algorithm.nunique()
    if is_alone and not curves and 1 < rows.fairness.nunique() <= FEW_DASHES:
        curves.append(1)
    count = 1
    for key in varied(rows, (key for key in _KEYS if key != grid.key_of(x or ""))):
        key, size = level_of(rows) if key == "snr_db" else key, rows[key].nunique()
        fits = len(curves) == 1 and size <= FEW_DASHES
        if not curves or (fits and (key in METHODS or curves[0] * size <= _FEW_CURVES)):
            curves.append(keep(key, _COLOURS))
        elif (kept := keep(key, _PANELS // count)) > 1:
            panels, count = [*panels, key], count * kept
    return {key: value for key, value in {"panels": panels, "where": where}.items() if value}


def _longest_curve(grid: Grid, rows: pd.DataFrame, x: str) -> int:
    """In a list of unrelated channels or methods, a parameter may differ without being swept."""
    bases = list(grid.bases(rows, [x]).values())
    return rows[x].groupby(bases).nunique().max() if bases else rows[x].nunique()


Keys = dict[str, Any]
_MOST_CELLS, _MOST_COLUMNS = 600, 8


def add_experiments(page: Page, sections: Sections, but: Collection[str]) -> None:
    grid = sections.results.grid
    groups = groups_of(grid, [name for name in grid.experiments if name not in but])
    if len(groups) > MOST_EXPERIMENTS:
        page.warning(
            f"Only the first {MOST_EXPERIMENTS} of {len(groups):,} experiments are shown. "
            "The files in tables/ hold all."
        )
    for group in groups[:MOST_EXPERIMENTS]:
        page.heading(listed(group.names))
        _add_group(page, sections, group)


def add_leading_figures(page: Page, sections: Sections, comparisons: list[Comparison]) -> None:
    """For each experiment whose first finding no figure of the page shows."""
    grid, figures = sections.results.grid, page.figures
    for first, *_ in by_group(comparisons):
        if first.has_rivals and first.has_values and not figure_of(first, figures):
            group = first.group
            rows = _rows_of(grid, group, CURVE if first.metric == "ber" else ())
            x = axes_of(grid, rows)[0]
            keys = {"from": group.names, "x": x, "y": first.metric} | layout(grid, rows, x)
            add_entry(page, sections, "figures", f"means-{group.names[0]}-0", keys)


def _rows_of(grid: Grid, group: Group, keys: Collection[str] = ()) -> pd.DataFrame:
    """As if of one experiment. A parameter that follows from the experiment is no sweep."""
    rows = group.as_one(grid.rows(group.names, keys))
    if group.across != ["experiment"]:
        return rows
    return rows.assign(**{x: None for x, key in grid.parents.items() if key in group.keys})


def _add_group(page: Page, sections: Sections, group: Group) -> None:
    results, name = sections.results, group.names[0]
    grid, summary = results.grid, results.summary
    experiments, rows = [grid.experiments[x] for x in group.names], _rows_of(grid, group)
    keeps_trials = all(each["save_trials"] for each in experiments)
    summary = summary[summary.experiment.isin(group.names)]
    weakest, judge = weakest_column(results), grid.judge_of(name)
    quantities = _quantities(grid, name, summary, weakest)
    figures = {"means": list(_means(grid, rows, quantities, keeps_trials))}
    tables = {"means": _table(grid, rows, quantities)}
    if experiments[0].get("ber"):
        counted = _rows_of(grid, group, CURVE)
        figures["ber"] = [
            {"x": x, "y": "ber"} | layout(grid, counted, x) for x in axes_of(grid, counted)
        ]
        tables["ber"] = _table(grid, counted, ["ber"])
    if judge.column == "ber":
        figures, tables = {"ber": figures["ber"]} | figures, {"ber": tables["ber"]} | tables
    # Distributions and traces are of the highest SNR.
    top = {level: [rows[level].max().item()] for level in varied(rows, [level_of(rows)])}
    last = rows[rows.snr_db == rows.snr_db.max()]
    if keeps_trials:
        spread = {"cdf": judge.column} if judge.is_users else {"cdf": weakest, "scale": "log"}
        figures["weakest"] = [_within(spread | layout(grid, last, None), top)]
    if all(each["trace"] for each in experiments):
        figures["trace"] = [_within(keys, top) for keys in _traces(grid, last, judge)]

    if any("where" in figures[stem][0] for stem in ("means", "ber") if stem in figures):
        page.warning("The figures show only some of the rows. The CSV files in tables/ have all.")
    origin = {"from": group.names}
    for stem, each in figures.items():
        for number, keys in enumerate(each, start=1):
            add_entry(page, sections, "figures", f"{stem}-{name}-{number}", origin | keys)
    for stem, keys in tables.items():
        add_entry(page, sections, "tables", f"{stem}-{name}", origin | keys)


def _quantities(grid: Grid, name: str, summary: pd.DataFrame, weakest: str) -> list[str]:
    """The columns to show. Those that are constant, or fixed by the stop, are left out."""
    judge, names = grid.judge_of(name), further_metrics(grid, name)
    if not judge.is_users:
        names += [weakest, "sinr_spread_db"]
    if (summary.iterations_se > 0).any():
        names.append("iterations")
    if not judge.is_users and all(
        grid.methods["algorithm"][x]["aligns"] for x in summary.algorithm
    ):
        names.append("leakage")
    ranges = summary[names].max() - summary[names].min()
    varying = ranges.index[ranges > NOISE * summary[names].abs().max().clip(lower=1)]
    return list(dict.fromkeys(["sum_rate" if judge.column == "ber" else judge.column, *varying]))


def _means(
    grid: Grid, rows: pd.DataFrame, quantities: list[str], is_paired: bool
) -> Iterator[Keys]:
    x, *others = axes_of(grid, rows)
    placed, first = layout(grid, rows, x), quantities[0]
    yield {"x": x, "y": first} | placed
    # Curves that lie close show their differences only when paired.
    subject = next(iter(varied(rows, ["algorithm", "fairness"])), None)
    is_paired = is_paired and first in grid.measured("trials")
    if is_paired and subject and grid.key_of(x) != subject:
        yield {"x": x, "y": first, "relative_to": {subject: rows[subject].iloc[0]}} | placed
    for other in others:
        yield {"x": other, "y": first} | layout(grid, rows, other)
    for quantity in quantities[1:]:
        if quantity != "iterations":
            yield {"x": x, "y": quantity} | placed
            continue
        free = rows[~rows.stop.str.startswith("iter=") & (rows.fairness == rows.fairness.iloc[0])]
        fixed = {key: free[key].unique().tolist() for key in varied(rows, ["stop", "fairness"])}
        if len(free):
            along = axes_of(grid, free)[0]
            yield _within({"x": along, "y": quantity} | layout(grid, free, along), fixed)


def _traces(grid: Grid, rows: pd.DataFrame, judge: Judge) -> Iterator[Keys]:
    """They have the mean over users of a metric for each user."""
    metrics = grid.metrics_of(rows.experiment.iloc[0])
    first = next((x for x in metrics if judge.column in (x, f"sum_{x}", f"min_{x}")), judge.column)
    if first not in grid.measured("traces"):
        first = "sum_rate"
    for quantity in [first] if judge.is_users else dict.fromkeys([first, "leakage"]):
        yield {"x": "iteration", "y": quantity} | layout(grid, rows.assign(fairness="none"), None)
    if len(ruled := rows[rows.fairness != "none"]):
        keys = {"x": "iteration", "y": first} | layout(grid, ruled, None)
        yield _within(keys, {"fairness": ruled.fairness.unique().tolist()})


def _table(grid: Grid, rows: pd.DataFrame, quantities: list[str]) -> Keys:
    """The first quantity by SNR, or all of them at the only one."""
    level = level_of(rows)
    levels = rows[level].unique().tolist()
    keys: Keys = (
        {"value": quantities[0], "columns": level} if len(levels) > 1 else {"value": quantities}
    )
    if len(rows) > _MOST_CELLS:
        keys["where"] = layout(grid, rows, level).get("where", {})
    if len(levels) > _MOST_COLUMNS:
        kept = [levels[n] for n in spread_over(len(levels), _MOST_COLUMNS)]
        keys["where"] = keys.get("where", {}) | {level: kept}
    return keys


def _within(keys: Keys, conditions: Keys) -> Keys:
    where = conditions | keys.get("where", {})
    return keys | ({"where": where} if where else {})
