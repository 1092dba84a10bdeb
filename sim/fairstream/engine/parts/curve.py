"""Bit errors under one rule, modulation and detector: one point of a BER curve."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fairstream.engine import cost
from fairstream.engine.evaluation import Batch
from fairstream.engine.identity import Cell, Source
from fairstream.engine.part import Part, Rows, Sums
from fairstream.model.system import System
from fairstream.plugins.catalogue import resolve
from fairstream.storage import schema
from fairstream.storage.moments import Moments
from fairstream.storage.shards import ShardFile
from fairstream.transmission.detection import count_errors
from fairstream.transmission.modulation import Modulation

if TYPE_CHECKING:
    from fairstream.study.experiment import Experiment


@dataclass(frozen=True, kw_only=True)
class CurvePart(Part):
    modulation: str
    detector: str
    interference: bool
    symbols: int
    save_trials: bool
    asked_by = "ber"

    @classmethod
    def wanted_by(cls, experiment: "Experiment", methods: dict[str, Any]) -> Iterator[Self]:
        if not (ber := experiment.ber):
            return
        curves = sorted(product(ber.modulation, map(str, ber.detector), ber.interference))
        for rule, (modulation, detector, interference) in product(experiment.fairness, curves):
            yield cls(
                rule=str(rule),
                modulation=modulation,
                detector=detector,
                interference=interference,
                symbols=ber.symbols,
                save_trials=experiment.save_trials,
            )

    @property
    def methods(self) -> dict[str, str]:
        return super().methods | {"detector": self.detector}

    @property
    def keys(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in schema.CURVE}

    def evaluate(self, batch: Batch) -> Sums:
        """Groups are the streams and then their total; variables are the errors and the bits."""

        def moments(errors: np.ndarray) -> Moments:
            both = np.stack([errors, counts.bits]).transpose(2, 3, 0, 1)
            flat = both[ruled.design.system.stream_mask]
            return Moments.of(np.concatenate([flat, flat.sum(0, keepdims=True)]))

        ruled = batch.under(self.rule)
        counts = count_errors(
            batch.block.true,
            ruled.design,
            modulation=self.modulation,
            detector=batch.load("detector", self.detector),
            symbols=self.symbols,
            interference=self.interference,
            metrics=ruled.metrics,
        )
        if batch.file and self.save_trials:
            wrong = np.add(np.argwhere(counts.errors), [batch.block.trials.start, 1, 1])
            batch.file.append(self.name, np.column_stack([wrong, counts.errors[counts.errors > 0]]))
        model = {} if counts.expected is None else {"model": moments(counts.expected)}
        return {"errors": moments(counts.errors)} | model

    def kept_rows(self, shard: ShardFile, system: System, trials: range) -> Iterator[Rows]:
        for rows in shard.rows(self.name):
            yield {"errors": dict(zip(("trial", "user", "stream", "errors"), rows.T, strict=True))}

    def mean_rows(self, sums: Sums, system: System) -> Rows:
        from fairstream.engine.estimates import ber_columns  # needs SciPy

        ber, trials = ber_columns(sums["errors"], sums.get("model")), sums["errors"].count
        by_stream = {name: values[:-1] for name, values in ber.items()}
        in_all = {name: values[-1] for name, values in ber.items()}
        sending = by_stream["errors"][by_stream["bits"] > 0]
        spread = np.std(sending, ddof=1) if len(sending) > 1 else np.nan
        return {
            "ber": {"trials": trials} | schema.stream_keys(system) | by_stream,
            "ber_summary": {"trials": trials, "errors_std": spread} | in_all,
        }

    def seconds(self, cell: Cell, trials: range) -> float:
        system, size = cell.setting.system, Modulation(self.modulation).size
        is_joint = resolve("detector", self.detector).solver.is_joint
        candidates = size ** (system.d - 1) if is_joint else 10 * size**0.5
        channels = len(trials) * cell.source.samples
        symbols = channels * self.symbols * system.K * system.d
        return channels * cost.pass_seconds(system) + symbols * (
            5e-8 + 2e-9 * system.d * candidates
        )

    def disk_bytes(self, source: Source) -> int:
        return 24 if self.save_trials else 0
