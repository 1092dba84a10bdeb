"""Figures of single trials: the weakest stream's SINR, and traces."""

import numpy as np
import pandas as pd

from fairstream.report.chart import Chart
from fairstream.report.data import RATE, first_trials, names_of, spread_over, varied
from fairstream.report.plain.layout import Sheet
from fairstream.report.text import named
from fairstream.results.reader import Results
from fairstream.simulation.columns import KEYS

_MOST_TRIALS, _MOST_POINTS = 20_000, 400


def weakest_stream(results: Results, sheet: Sheet) -> tuple[Chart, str]:
    cells = _ends(sheet)
    chart, left_out = Chart(sheet.rows["name"], 1, 2), 0
    for panel, part in enumerate(cells):
        trials = _read(results, "trials", part, ["weakest_sinr"], _MOST_TRIALS)
        left_out += int((~(trials.weakest_sinr > 0)).sum())
        curves = [_distribution(each) for _, each in trials.groupby("name", sort=False)]
        labels = "SINR of the weakest stream (dB)", "share of channels below"
        chart.lines(panel, pd.concat(curves), *labels, _place(sheet, part)).set_ylim(0, 1.02)
    for spare in chart.panels[len(cells) :]:
        spare.set_visible(False)
    caption = "The distribution of each channel's weakest SINR. Its left tail makes the bit errors."
    if sheet.rows.trials.max() > _MOST_TRIALS:
        caption += f" Drawn from the first {_MOST_TRIALS:,} trials."
    if left_out:
        caption += f" Left out, as failed or without a live stream: {left_out:,} trials."
    return chart, caption


def traces(results: Results, sheet: Sheet) -> tuple[Chart, str]:
    cells = _ends(sheet)[-1]
    # Where a study has only rules, the algorithm's own history is still there, as the rule none.
    plain = cells.assign(fairness="none").drop_duplicates(list(KEYS))
    ruled = cells[cells.fairness != "none"]
    plain = plain.assign(name=names_of(plain, [*varied(plain, list(KEYS)), "fairness"]))
    ruled = ruled.assign(name=names_of(ruled, [*varied(plain, list(KEYS)), "fairness"]))
    chart = Chart([*plain["name"], *ruled["name"]], 1 + bool(len(ruled)), 2)
    title = _place(sheet, cells)

    steps = _read(results, "traces", plain, None, 1)
    chart.lines(0, _history(steps, "sum_rate"), "iteration", RATE, title)
    chart.lines(1, _history(steps, "leakage"), "iteration", "leakage over noise", title, log="y")
    if len(ruled):
        steps = _read(results, "traces", ruled, None, 1)
        chart.lines(2, _history(steps, "sum_rate"), "step of the rule", RATE, title)
        label = "power of user 1, stream 1"
        chart.lines(3, _history(steps, "power_1_1"), "step of the rule", label, title)
    return chart, "The history of trial 0. traces.parquet has all traced trials and streams."


def _ends(sheet: Sheet) -> list[pd.DataFrame]:
    """The cells at the lowest and the highest value of the axis."""
    if sheet.x is None:
        return [sheet.rows]
    values = sheet.rows[sheet.x]
    return [sheet.rows[values == end] for end in dict.fromkeys([values.min(), values.max()])]


def _place(sheet: Sheet, cells: pd.DataFrame) -> str:
    return named({sheet.x: cells[sheet.x].iloc[0]}) if sheet.x else ""


def _read(
    results: Results, table: str, cells: pd.DataFrame, columns: list[str] | None, most: int
) -> pd.DataFrame:
    keys = list(KEYS)
    wanted = columns and [*keys, *columns]
    found = first_trials(results, table, cells[keys].to_dict("records"), wanted, most)
    return cells[[*keys, "name"]].merge(found, on=keys)


def _distribution(trials: pd.DataFrame) -> pd.DataFrame:
    """The corners of the empirical distribution's steps."""
    sinr = np.sort(trials.weakest_sinr[trials.weakest_sinr > 0])
    ranks = spread_over(len(sinr), _MOST_POINTS)
    shares = np.column_stack([ranks, ranks + 1]).ravel() / max(len(sinr), 1)
    x = np.repeat(10 * np.log10(sinr[ranks]), 2)
    return pd.DataFrame({"name": trials["name"].iloc[0], "x": x, "y": shares})


def _history(steps: pd.DataFrame, column: str) -> pd.DataFrame:
    return pd.DataFrame({"name": steps["name"], "x": steps.step, "y": steps[column]})
