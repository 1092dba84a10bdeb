"""For each experiment, figures of what it varied and a table of the numbers."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from fairstream.report.chart import Chart
from fairstream.report.data import varied
from fairstream.report.page import Page
from fairstream.report.plain import by_trial, means
from fairstream.report.plain.layout import Sheet, axes_of, sheets
from fairstream.report.text import named, shown
from fairstream.results.reader import Results
from fairstream.simulation.columns import CURVE, KEYS

MOST_EXPERIMENTS, MOST_ROWS = 12, 200
_MEANS = "sum_rate", "weakest_sinr", "sinr_ratio", "sinr_spread_db", "jain", "iterations"
_COUNTS = "bits", "errors", "ber", "ber_low", "ber_high", "errors_std"


def add_experiments(page: Page, results: Results, names: list[str]) -> None:
    if len(names) > MOST_EXPERIMENTS:
        page.warning(
            f"Only the first {MOST_EXPERIMENTS} of {len(names):,} experiments are shown. "
            "The files in tables/ hold all."
        )
    for name in names[:MOST_EXPERIMENTS]:
        _add_experiment(page, results, name)


def _add_experiment(page: Page, results: Results, name: str) -> None:
    settings = results.study["experiments"][name]
    summary, ber = (t[t.experiment == name] for t in (results.summary, results.ber_summary))
    fixed = [key for key in list(KEYS)[1:] if key not in varied(summary, list(KEYS))]
    fixed_curve = [key for key in CURVE if len(ber) and key not in varied(ber, list(CURVE))]
    page.heading(name)
    if fixed + fixed_curve:
        first = (ber if len(ber) else summary).iloc[0]
        page.text(f"In all rows: {named(first[fixed + fixed_curve].to_dict())}.")

    parts = _add_sweeps(page, f"means-{name}", summary, means.means)
    if len(ber):
        _add_sweeps(page, f"ber-{name}", ber, means.bit_errors)
    if settings["save_trials"]:
        _add_figures(page, f"weakest-{name}", parts, partial(by_trial.weakest_stream, results))
    else:
        page.text("The weakest stream's distribution is not shown: it needs save_trials: true.")
    if settings["trace"]:
        _add_figures(page, f"trace-{name}", parts, partial(by_trial.traces, results))

    head = summary.head(MOST_ROWS)
    numbers = {mean: list(map(_with_error, head[mean], head[f"{mean}_se"])) for mean in _MEANS}
    _add_table(page, f"means-{name}", summary, pd.DataFrame(numbers), "Means ± standard errors")
    if len(ber):
        _add_table(page, f"ber-{name}", ber, ber[list(_COUNTS)], "Bit errors, with 95% intervals")


def _add_sweeps(
    page: Page, stem: str, table: pd.DataFrame, draw: Callable[[Sheet], tuple[Chart, str]]
) -> list[Sheet]:
    """Gives the sheets of the first axis."""
    by_axis = [sheets(table, x) for x in axes_of(table)]
    parts = [sheet for each in by_axis for sheet in each]
    drawn = len(set().union(*(sheet.rows.index for sheet in parts)))
    if drawn < len(table):
        page.warning(f"The next figures show {drawn:,} of {len(table):,} rows. tables/ has all.")
    _add_figures(page, stem, parts, draw)
    return by_axis[0]


def _add_figures(
    page: Page, stem: str, parts: list[Sheet], draw: Callable[[Sheet], tuple[Chart, str]]
) -> None:
    for number, sheet in enumerate(parts, start=1):
        chart, caption = draw(sheet)
        page.figure(f"{stem}-{number}", chart, f"{sheet.title}. " * bool(sheet.title) + caption)


def _add_table(
    page: Page, name: str, rows: pd.DataFrame, numbers: pd.DataFrame, caption: str
) -> None:
    keys = rows[[*varied(rows, [*KEYS, *CURVE]), "trials"]]
    table = pd.concat([t.head(MOST_ROWS).reset_index(drop=True) for t in (keys, numbers)], axis=1)
    if len(rows) > MOST_ROWS:
        caption += f": the first {MOST_ROWS} of {len(rows):,} rows"
    page.table(table, f"{caption}.", folded=len(table) > 30)
    page.attach_latex(name, table)


def _with_error(mean: float, error: float) -> str:
    return f"{shown(mean)} ± {shown(error, 2)}" if error > 0 else shown(mean)
