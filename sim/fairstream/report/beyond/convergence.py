"""How soon each algorithm gets to a high sum-rate and a low leakage."""

import numpy as np
import pandas as pd

from fairstream.report.chart import Chart
from fairstream.report.data import RATE, first_trials, rows
from fairstream.report.page import Page
from fairstream.report.text import named
from fairstream.results.intervals import reach
from fairstream.results.reader import Results
from fairstream.simulation.columns import CELL, KEYS

EXPERIMENTS = "convergence", "convergence_exact"
_NEARLY, _FLOOR, _MOST_TRACED = 0.99, 1e-12, 100


def add_convergence(page: Page, results: Results) -> None:
    cells = pd.concat(rows(results.summary, experiment=name) for name in EXPERIMENTS)
    snr = cells.snr_db.max()
    cells = cells[cells.snr_db == snr].drop_duplicates("algorithm")
    histories = [_history(results, cell) for _, cell in cells.iterrows()]
    steps = pd.concat(history[history.step.isin(_drawn_steps(history))] for history in histories)

    chart = Chart(cells.algorithm, 2, 2)
    for side, (x, label) in enumerate({"step": "iteration", "µs": "time per channel (µs)"}.items()):
        rates = steps.assign(x=steps[x], y=steps.rate, low=steps.rate - steps.half)
        chart.lines(side, rates.assign(high=steps.rate + steps.half), label, RATE, log="x")
        leakage = steps.assign(x=steps[x], y=steps.leakage.clip(lower=_FLOOR))
        chart.lines(2 + side, leakage, label, "median leakage over noise", log="xy")
    page.figure(
        "convergence",
        chart,
        f"Convergence at {named({'snr_db': snr})}, from the same starts on "
        f"{steps.channels.min()} channels. Bands are 95% intervals, and leakage below {_FLOOR:g} "
        "is drawn at that level. Time is the iterations times their mean cost in this run, so it "
        "depends on the machine and its load.",
        pdf=True,
    )

    table = pd.DataFrame(
        _arrival(history) | {"sum-rate of all trials": rate}
        for history, rate in zip(histories, cells.sum_rate, strict=True)
    )
    page.table(
        table,
        f"When the traced channels' mean sum-rate first reaches {_NEARLY:.0%} of its last value.",
    )
    page.attach_csv("convergence", table)


def _history(results: Results, cell: pd.Series) -> pd.DataFrame:
    """By iteration. A trial that has ended keeps its last value."""
    keys = cell[list(CELL)].to_dict()
    columns = [*KEYS, "trial", "step", "sum_rate", "leakage"]
    trace = rows(first_trials(results, "traces", [keys], columns, _MOST_TRACED), **keys)
    rate, leakage = (
        trace.pivot(index="step", columns="trial", values=name).ffill()
        for name in ("sum_rate", "leakage")
    )
    seconds = rows(results.jobs, **keys).beamforming_seconds.sum()
    cost = 1e6 * seconds / (cell.trials * max(cell.iterations, 1))
    history = {
        "name": cell.algorithm,
        "channels": rate.count(axis=1),
        "rate": rate.mean(axis=1),
        "half": reach(rate.sem(axis=1), rate.count(axis=1)),
        "leakage": leakage.median(axis=1),
        "cost": cost,
        "µs": cost * rate.index,
    }
    return pd.DataFrame(history).reset_index()


def _drawn_steps(history: pd.DataFrame) -> np.ndarray:
    return np.geomspace(1, max(history.step.max(), 1), 60).round()


def _arrival(history: pd.DataFrame) -> dict[str, object]:
    first = history.loc[(history.rate >= _NEARLY * history.rate.iloc[-1]).idxmax()]
    return {
        "algorithm": first["name"],
        "µs per iteration": first.cost,
        "iterations needed": first.step,
        "µs needed": first["µs"],
        "iterations run": history.step.max(),
    }
