"""The built-in columns, under one rule."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fairstream.engine import cost
from fairstream.engine.evaluation import Batch
from fairstream.engine.identity import Cell, Source
from fairstream.engine.part import Part, Rows, Sums
from fairstream.model.system import System
from fairstream.solvers.solve import target_met
from fairstream.storage import schema
from fairstream.storage.columns import BY_STREAM, BY_TRIAL, BY_USER, STATUS, Outcome
from fairstream.storage.moments import Moments
from fairstream.storage.shards import ShardFile

if TYPE_CHECKING:
    from fairstream.study.experiment import Experiment


@dataclass(frozen=True, kw_only=True)
class MeasuresPart(Part):
    save_trials: bool
    joined_by = "trial"

    @classmethod
    def wanted_by(cls, experiment: "Experiment", methods: dict[str, Any]) -> Iterator[Self]:
        for rule in experiment.fairness:
            yield cls(rule=str(rule), save_trials=experiment.save_trials)

    def evaluate(self, batch: Batch) -> Sums:
        ruled = batch.under(self.rule)
        met = target_met(ruled.rule, ruled.metrics)
        outcome = Outcome(batch.block.seen, ruled.design, ruled.metrics, met)
        if batch.file and self.save_trials:
            batch.file.append(self.name, outcome.rows())
        return outcome.moments() | {"seconds": Moments.one(ruled.seconds)}

    def kept_rows(self, shard: ShardFile, system: System, trials: range) -> Iterator[Rows]:
        """A shard has one row for each trial, which ends with the values of its users."""
        names, first = schema.trial_columns([system]), trials.start
        for rows in shard.rows(self.name):
            trial = np.arange(first, first + len(rows))
            of_users = rows[:, len(names) :].reshape(len(rows), len(BY_USER), system.K)
            users = np.tile(np.arange(system.K) + 1, len(rows))
            yield {
                "trials": {"trial": trial} | dict(zip(names, rows.T, strict=False)),
                "user_trials": {"trial": trial.repeat(system.K), "user": users}
                | {name: of_users[:, column].ravel() for column, name in enumerate(BY_USER)},
            }
            first += len(rows)

    def mean_rows(self, sums: Sums, system: System) -> Rows:
        from fairstream.engine.estimates import mean_columns, sinr_ratio_columns  # needs SciPy

        count = sums["status"].count
        by_stream = mean_columns(BY_STREAM, sums["streams"])
        beamforming, ruling = (sums[name].sums.item() for name in ("design_seconds", "seconds"))
        return {
            "summary": {"trials": count}
            | mean_columns(STATUS, sums["status"])
            | mean_columns(BY_TRIAL, sums["trials"])
            | sinr_ratio_columns(sums["ratio"], by_stream["sinr"], system),
            "streams": schema.stream_keys(system) | by_stream,
            "users": {"user": np.arange(system.K) + 1} | mean_columns(BY_USER, sums["users"]),
            "timing": {
                "trials": count,
                "beamforming_seconds": beamforming,
                "rule_seconds": ruling,
                "seconds_per_trial": (beamforming + ruling) / count,
            },
        }

    def seconds(self, cell: Cell, trials: range) -> float:
        return cost.measuring_seconds(cell, trials, self.cost)

    def disk_bytes(self, source: Source) -> int:
        system = source.shape
        return 3 * 8 * (22 + (4 + 3 * system.d) * system.K) if self.save_trials else 0
