"""One of the study's `metrics`, under one rule."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fairstream import checks
from fairstream.engine import cost
from fairstream.engine.evaluation import Batch, mean_over_users
from fairstream.engine.identity import Cell, Source
from fairstream.engine.part import Part, Rows, Sums
from fairstream.model.system import System
from fairstream.solvers.stops import ONCE
from fairstream.solvers.user_forms import evaluate
from fairstream.storage.moments import Moments
from fairstream.storage.shards import ShardFile

if TYPE_CHECKING:
    from fairstream.study.experiment import Experiment


@dataclass(frozen=True, kw_only=True)
class MetricPart(Part):
    """Its `columns` are its own name, and then those such as `sum_NAME`."""

    metric: str
    save_trials: bool
    joined_by = "trial"

    @classmethod
    def wanted_by(cls, experiment: "Experiment", methods: dict[str, Any]) -> Iterator[Self]:
        for rule, metric in product(experiment.fairness, experiment.metrics):
            described, save = methods["metrics"][metric], experiment.save_trials
            columns = described["column"], *described["over_users"]
            yield cls(rule=str(rule), metric=str(metric), columns=columns, save_trials=save)

    @property
    def methods(self) -> dict[str, str]:
        return super().methods | {"metric": self.metric}

    @property
    def asked_by(self) -> str:
        return f"metrics={self.metric}"

    def evaluate(self, batch: Batch) -> Sums:
        """Its rows have the trial's value, and then each user's or NaN."""
        metric, true = batch.load("metric", self.metric), batch.block.true
        ruled = batch.under(self.rule)
        values = evaluate(metric, true, ruled.design, ruled.metrics.valid)
        batch.checks.require(metric, checks.Sample(true, ONCE, ruled.design), values)

        by_user = np.full((len(values), true.system.K), np.nan)
        columns = {"metric": mean_over_users(values)}
        if values.ndim == 2:
            by_user = values
            columns |= _over_users(values) | {f"user {k}": x for k, x in enumerate(values.T, 1)}
        if batch.file and self.save_trials:
            batch.file.append(self.name, np.column_stack([columns["metric"], by_user]))
        return {name: Moments.of(x[None, None, ~np.isnan(x)]) for name, x in columns.items()}

    def kept_rows(self, shard: ShardFile, system: System, trials: range) -> Iterator[Rows]:
        for rows in shard.rows(self.name):
            over_users = _over_users(rows[:, 1:])
            by_trial = {name: over_users[name.partition("_")[0]] for name in self.columns[1:]}
            yield {
                "trials": {self.columns[0]: rows[:, 0]} | by_trial,
                "user_trials": {self.columns[0]: rows[:, 1:].ravel()},
            }

    def mean_rows(self, sums: Sums, system: System) -> Rows:
        from fairstream.engine.estimates import mean_columns  # needs SciPy

        def means(column: str, name: str) -> dict[str, np.ndarray]:
            return mean_columns([column], sums[name], may_count_events=True)

        def with_count(name: str) -> dict[str, np.ndarray]:
            """A user's metric may mask trials."""
            count = {f"{self.columns[0]}_trials": np.array([sums[name].count], float)}
            return means(self.columns[0], name) | count

        summary = with_count("metric")
        if "user 1" not in sums:
            return {"summary": summary}
        for name in self.columns[1:]:
            summary |= means(name, name.partition("_")[0])
        users = [with_count(f"user {k + 1}") for k in range(system.K)]
        by_user = {name: np.concatenate([each[name] for each in users]) for name in users[0]}
        return {"summary": summary, "users": by_user}

    def seconds(self, cell: Cell, trials: range) -> float:
        return cost.measuring_seconds(cell, trials, self.cost)

    def disk_bytes(self, source: Source) -> int:
        return 24 if self.save_trials else 0


def _over_users(values: np.ndarray) -> dict[str, np.ndarray]:
    """Of the users that have a value. Python's `sum` adds in one order for any batch."""
    least = np.fmin.reduce(values, axis=1)
    return {"sum": np.where(np.isnan(least), np.nan, sum(np.nan_to_num(values.T))), "min": least}
