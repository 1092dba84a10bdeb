"""The number that each row of a figure or a table stands for, with its 95% interval."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fairstream.engine.estimates import reach
from fairstream.engine.publish import RELATIVE_ROUNDING
from fairstream.model.system import System
from fairstream.results import statistics
from fairstream.results.statistics import Row, between, difference, sample_of
from fairstream.results.stored import StoredResults
from fairstream.storage.schema import KEYS
from fairstream.study.grid import EXTRA_KEYS
from fairstream.study.selection import USER_RATE, Selection


def means(results: StoredResults, rows: pd.DataFrame, column: str, table: str) -> pd.DataFrame:
    """`y`, its `se`, `low` and `high`, and the `sound` trials, from the tables alone."""
    keys = [*KEYS, *EXTRA_KEYS[table]]
    names = {"": "y", "_se": "se", "_low": "low", "_high": "high"}
    names = {column + end: name for end, name in names.items()}
    stored = getattr(results, table).reindex(columns=[*keys, *names]).rename(columns=names)
    stored = stored.astype(dict.fromkeys(names.values(), float))
    summary = results.summary
    sound = summary[list(KEYS)].assign(sound=np.rint(summary.trials * (1 - summary.failed)))
    found = rows[keys].infer_objects().merge(stored, "left", keys).merge(sound, "left", list(KEYS))
    half = reach(found.se, found.sound)
    ends = {"low": found.low.fillna(found.y - half), "high": found.high.fillna(found.y + half)}
    return found.assign(**ends).drop(columns=keys).set_axis(rows.index)


def unpaired(a: Row, b: Row) -> dict[str, float]:
    """The gap of two means as if they were independent. Shared channels make that cautious."""
    are_same = np.allclose([a["y"], a["se"]], [b["y"], b["se"]], RELATIVE_ROUNDING, 0)
    error = 0 if are_same else np.hypot(a["se"], b["se"])
    return between(a["y"], b["y"], error, min(a["sound"], b["sound"]))


class Estimator:
    def __init__(self, results: StoredResults, selection: Selection) -> None:
        self._results, self._selection, self._view = results, selection, selection.view

    def of(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows with `y`, `low` and `high`."""
        parts = []
        for quantity, part in rows.groupby("quantity", sort=False):
            if self._view.relative_to or self._view.is_distribution or quantity == USER_RATE:
                parts.append(pd.DataFrame(map(self._by_trial, part.to_dict("records")), part.index))
            else:
                parts.append(
                    means(self._results, part, quantity, self._selection.table_of(quantity))
                )
        return rows.join(pd.concat(parts))

    def is_paired(self, row: Row) -> bool:
        """Whether the row's number has a value for each trial."""
        kept = self._results.study["experiments"][row["experiment"]]["save_trials"]
        quantity, grid = row["quantity"], self._selection.grid
        is_whole = self._selection.table_of(quantity) in ("summary", "ber_summary")
        is_kept = is_whole and quantity in ("ber", *grid.measured("trials"))
        return kept and (is_kept or quantity == USER_RATE)

    def gap(self, a: Row, b: Row) -> Mapping[str, float]:
        """a − b, paired if it can be."""
        if not (self.is_paired(a) and self.is_paired(b)):
            return unpaired(a, b)
        return difference(self._sample(a), self._sample(b))

    def values(self, row: Row) -> np.ndarray:
        """[trial, value]: one value, or one for each user."""
        if row["quantity"] != USER_RATE:
            return self._results.by_trial("trials").read(row, row["quantity"]).T
        [rates] = self._results.by_trial("user_trials").read(row, "rate")
        rates = rates.reshape(-1, System.parse(row["system"]).K)
        return rates if pd.isna(row.get("user")) else rates[:, [int(row["user"]) - 1]]

    def _by_trial(self, row: Row) -> dict[str, Any]:
        if not self._view.relative_to:
            return self._summed_up(row)._asdict() | {"sample": None}
        gap = self.gap(row, {**row, **row["reference"]})
        return {"y": gap["difference"], "low": gap["low"], "high": gap["high"]}

    def _sample(self, row: Row) -> np.ndarray:
        if row["quantity"] == "ber":
            return sample_of(self._results, "ber", row)
        return self._summed_up(row).sample

    def _summed_up(self, row: Row) -> statistics.Estimate:
        if self._view.percentile is not None:
            return statistics.percentile(self.values(row), self._view.percentile)
        if self._view.below is not None:
            return statistics.share_below(self.values(row), self._view.below)
        return statistics.mean(self.values(row))


_MOST_STEPS = 100


def histories(
    results: StoredResults, rows: pd.DataFrame, x: str, percent: float | None
) -> list[pd.DataFrame]:
    """For each row, the mean or a percentile of the traced trials. One that has stopped stays."""
    records = rows.to_dict("records")
    lasts = [results.by_trial("traces").read(row, "step").max(initial=0) for row in records]
    if x == "iteration":
        return [_history(results, row, max(lasts), 1, percent) for row in records]
    each = zip(records, lasts, _seconds_per_step(results, rows), strict=True)
    return [_history(results, *arguments, percent) for arguments in each]


def held(results: StoredResults, row: Row, column: str, steps: np.ndarray) -> np.ndarray:
    """[trial, step]"""
    trials, values = results.by_trial("traces").read(row, "trial", column)
    traces = (
        np.split(values, np.flatnonzero(np.diff(trials)) + 1)
        if len(values)
        else [np.array([np.nan])]
    )
    return np.array([trace[np.minimum(steps, len(trace) - 1)] for trace in traces])


def _history(
    results: StoredResults, row: Row, last: float, unit: float, percent: float | None
) -> pd.DataFrame:
    spread = np.linspace(0, last, _MOST_STEPS + 1), np.geomspace(1, max(last, 1), _MOST_STEPS // 2)
    steps = np.unique(np.concatenate(spread).round().astype(int))
    found = [
        statistics.mean(at) if percent is None else statistics.percentile(at, percent)
        for at in held(results, row, row["quantity"], steps).T[..., None]
    ]
    history = pd.DataFrame(found).drop(columns="sample").assign(x=steps * unit)
    return history.mask(history.x.isna(), axis=0)


def _seconds_per_step(results: StoredResults, rows: pd.DataFrame) -> pd.Series:
    """The algorithm's mean. Any of its rules' rows has it."""
    rules = results.summary.drop_duplicates("experiment").set_index("experiment").fairness
    rows = rows.assign(fairness=rows.experiment.map(rules))
    seconds = means(results, rows, "beamforming_seconds", "timing").y
    trials, steps = (means(results, rows, name, "summary").y for name in ("trials", "iterations"))
    return seconds / (trials * steps.clip(lower=1))
