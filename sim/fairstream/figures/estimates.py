"""The number that each row of a view stands for, with its 95% interval."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fairstream.engine.estimates import reach
from fairstream.engine.publish import RELATIVE_ROUNDING
from fairstream.figures import distributions
from fairstream.model.system import System
from fairstream.results.reader import Results
from fairstream.results.samples import Row, between, difference, sample_of
from fairstream.storage.schema import KEYS
from fairstream.views.grid import FINER
from fairstream.views.selection import USER_RATE, Selection


def means(results: Results, rows: pd.DataFrame, column: str, table: str) -> pd.DataFrame:
    """`y`, its `se`, `low` and `high`, and the `sound` trials, from the tables alone."""
    keys = [*KEYS, *FINER[table]]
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


class Estimates:
    def __init__(self, results: Results, selection: Selection) -> None:
        self._results, self._selection, self._view = results, selection, selection.view

    def of(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows with `y`, `low` and `high`."""
        parts = []
        for quantity, part in rows.groupby("quantity", sort=False):
            if self._view.relative_to or self._selection.is_distribution or quantity == USER_RATE:
                parts.append(pd.DataFrame(map(self._by_trial, part.to_dict("records")), part.index))
            else:
                parts.append(means(self._results, part, quantity, self._selection.home(quantity)))
        return rows.join(pd.concat(parts))

    def is_paired(self, row: Row) -> bool:
        """Whether the row's number has a value for each trial."""
        kept = self._results.study["experiments"][row["experiment"]]["save_trials"]
        quantity, grid = row["quantity"], self._selection.grid
        is_whole = self._selection.home(quantity) in ("summary", "ber_summary")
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

    def _summed_up(self, row: Row) -> distributions.Estimate:
        if self._view.percentile is not None:
            return distributions.percentile(self.values(row), self._view.percentile)
        if self._view.below is not None:
            return distributions.share_below(self.values(row), self._view.below)
        return distributions.mean(self.values(row))
