"""For an experiment without figures of its own, the keys of those that show what it varied."""

from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd

from fairstream.figures.digits import NOISE
from fairstream.figures.source import Source
from fairstream.report.contests import spread_over
from fairstream.report.entries import add_entry
from fairstream.report.findings import MOST_EXPERIMENTS
from fairstream.report.layout import axes_of, layout, level_of
from fairstream.report.page import Page
from fairstream.storage.schema import CURVE
from fairstream.views.grid import Grid, varied

Keys = dict[str, Any]
_MOST_CELLS, _MOST_COLUMNS = 600, 8


def add_experiments(page: Page, source: Source, but: Collection[str]) -> None:
    names = [name for name in source.grid.experiments if name not in but]
    if len(names) > MOST_EXPERIMENTS:
        page.warning(
            f"Only the first {MOST_EXPERIMENTS} of {len(names):,} experiments are shown. "
            "The files in tables/ hold all."
        )
    for name in names[:MOST_EXPERIMENTS]:
        page.heading(name)
        _add_experiment(page, source, name)


def _add_experiment(page: Page, source: Source, name: str) -> None:
    grid, summary = source.grid, source.results.summary
    experiment, rows = grid.experiments[name], grid.rows([name], ())
    summary = summary[summary.experiment == name]
    quantities = _quantities(grid, name, summary)
    figures = {"means": list(_means(grid, rows, quantities, experiment["save_trials"]))}
    tables = {"means": _table(grid, rows, quantities)}
    if experiment.get("ber"):
        counted = grid.rows([name], CURVE)
        figures["ber"] = [
            {"x": x, "y": "ber"} | layout(grid, counted, x) for x in axes_of(grid, counted)
        ]
        tables["ber"] = _table(grid, counted, ["ber"])
    # Distributions and traces are of the highest SNR.
    top = {level: [rows[level].max().item()] for level in varied(rows, [level_of(rows)])}
    last = rows[rows.snr_db == rows.snr_db.max()]
    if experiment["save_trials"]:
        figures["weakest"] = [
            _within({"cdf": "weakest_sinr", "scale": "log"} | layout(grid, last, None), top)
        ]
    if experiment["trace"]:
        figures["trace"] = [_within(keys, top) for keys in _traces(grid, last)]

    if any("where" in figures[stem][0] for stem in ("means", "ber") if stem in figures):
        page.warning("The figures show only some of the rows. The CSV files in tables/ have all.")
    for stem, each in figures.items():
        for number, keys in enumerate(each, start=1):
            add_entry(page, source, "figures", f"{stem}-{name}-{number}", {"from": name} | keys)
    for stem, keys in tables.items():
        add_entry(page, source, "tables", f"{stem}-{name}", {"from": name} | keys)


def _quantities(grid: Grid, name: str, summary: pd.DataFrame) -> list[str]:
    """Without what is constant, or what a stop such as iter=50 fixes."""
    names = [*grid.metrics_of(name), "weakest_sinr", "sinr_spread_db"]
    names += ["iterations"] * bool((summary.iterations_se > 0).any())
    names += ["leakage"] * all(grid.methods["algorithm"][x]["aligns"] for x in summary.algorithm)
    ranges = summary[names].max() - summary[names].min()
    return ["sum_rate", *ranges.index[ranges > NOISE * summary[names].abs().max().clip(lower=1)]]


def _means(
    grid: Grid, rows: pd.DataFrame, quantities: list[str], is_paired: bool
) -> Iterator[Keys]:
    x, *others = axes_of(grid, rows)
    placed = layout(grid, rows, x)
    yield {"x": x, "y": "sum_rate"} | placed
    # Curves that lie close show their differences only when paired.
    for subject in varied(rows, ["algorithm", "fairness"])[:1] if is_paired else ():
        base = {"relative_to": {subject: rows[subject].iloc[0]}}
        if grid.key_of(x) != subject:
            yield {"x": x, "y": "sum_rate"} | base | placed
    for other in others:
        yield {"x": other, "y": "sum_rate"} | layout(grid, rows, other)
    for quantity in quantities[1:]:
        if quantity != "iterations":
            yield {"x": x, "y": quantity} | placed
            continue
        free = rows[~rows.stop.str.startswith("iter=") & (rows.fairness == rows.fairness.iloc[0])]
        fixed = {key: free[key].unique().tolist() for key in varied(rows, ["stop", "fairness"])}
        if len(free):
            along = axes_of(grid, free)[0]
            yield _within({"x": along, "y": quantity} | layout(grid, free, along), fixed)


def _traces(grid: Grid, rows: pd.DataFrame) -> Iterator[Keys]:
    for quantity in "sum_rate", "leakage":
        yield {"x": "iteration", "y": quantity} | layout(grid, rows.assign(fairness="none"), None)
    if len(ruled := rows[rows.fairness != "none"]):
        keys = {"x": "iteration", "y": "sum_rate"} | layout(grid, ruled, None)
        yield _within(keys, {"fairness": ruled.fairness.unique().tolist()})


def _table(grid: Grid, rows: pd.DataFrame, quantities: list[str]) -> Keys:
    """The first quantity by SNR, or all of them at the only one."""
    levels = rows[level := level_of(rows)].unique().tolist()
    keys: Keys = {"value": quantities[0], "columns": level} if levels[1:] else {"value": quantities}
    if len(rows) > _MOST_CELLS:
        keys["where"] = layout(grid, rows, level).get("where", {})
    if len(levels) > _MOST_COLUMNS:
        kept = [levels[n] for n in spread_over(len(levels), _MOST_COLUMNS)]
        keys["where"] = keys.get("where", {}) | {level: kept}
    return keys


def _within(keys: Keys, conditions: Keys) -> Keys:
    where = conditions | keys.get("where", {})
    return keys | ({"where": where} if where else {})
