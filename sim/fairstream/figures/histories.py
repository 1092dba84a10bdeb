"""A column of the traces against the iteration or the time."""

import numpy as np
import pandas as pd

from fairstream.figures import distributions
from fairstream.figures.estimates import means
from fairstream.results.reader import Results
from fairstream.results.samples import Row

_MOST_STEPS = 100


def histories(
    results: Results, rows: pd.DataFrame, x: str, percent: float | None
) -> list[pd.DataFrame]:
    """For each row, the mean or a percentile of the traced trials. One that has stopped stays."""
    records = rows.to_dict("records")
    lasts = [results.by_trial("traces").read(row, "step").max(initial=0) for row in records]
    if x == "iteration":
        return [_history(results, row, max(lasts), 1, percent) for row in records]
    each = zip(records, lasts, _seconds_per_step(results, rows), strict=True)
    return [_history(results, *arguments, percent) for arguments in each]


def held(results: Results, row: Row, column: str, steps: np.ndarray) -> np.ndarray:
    """[trial, step]"""
    trials, values = results.by_trial("traces").read(row, "trial", column)
    traces = (
        np.split(values, np.flatnonzero(np.diff(trials)) + 1)
        if len(values)
        else [np.array([np.nan])]
    )
    return np.array([trace[np.minimum(steps, len(trace) - 1)] for trace in traces])


def _history(
    results: Results, row: Row, last: float, unit: float, percent: float | None
) -> pd.DataFrame:
    spread = np.linspace(0, last, _MOST_STEPS + 1), np.geomspace(1, max(last, 1), _MOST_STEPS // 2)
    steps = np.unique(np.concatenate(spread).round().astype(int))
    found = [
        distributions.mean(at) if percent is None else distributions.percentile(at, percent)
        for at in held(results, row, row["quantity"], steps).T[..., None]
    ]
    history = pd.DataFrame(found).drop(columns="sample").assign(x=steps * unit)
    return history.mask(history.x.isna(), axis=0)


def _seconds_per_step(results: Results, rows: pd.DataFrame) -> pd.Series:
    """The algorithm's mean. Any of its rules' rows has it."""
    rules = results.summary.drop_duplicates("experiment").set_index("experiment").fairness
    rows = rows.assign(fairness=rows.experiment.map(rules))
    seconds = means(results, rows, "beamforming_seconds", "timing").y
    trials, steps = (means(results, rows, name, "summary").y for name in ("trials", "iterations"))
    return seconds / (trials * steps.clip(lower=1))
