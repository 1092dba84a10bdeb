"""The algorithm's designs themselves, so that parts which are added later need not run it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from fairstream.engine.evaluation import Batch
from fairstream.engine.identity import Cell, Source
from fairstream.engine.part import Part, Sums
from fairstream.storage.shards import write_designs

if TYPE_CHECKING:
    from fairstream.study.experiment import Experiment


@dataclass(frozen=True, kw_only=True)
class DesignPart(Part):
    asked_by = "save_designs"

    @classmethod
    def wanted_by(cls, experiment: "Experiment", methods: dict[str, Any]) -> Iterator[Self]:
        """None for all cells alike: the planner adds it where the algorithm is costly."""
        return iter(())

    @cached_property
    def name(self) -> str:
        return self.kind

    def evaluate(self, batch: Batch) -> Sums:
        if batch.file:
            write_designs(batch.file, batch.design, batch.starts)
        return {}

    def seconds(self, cell: Cell, trials: range) -> float:
        return 0

    def disk_bytes(self, source: Source) -> int:
        system = source.shape
        return source.samples * system.K * system.d * (16 * (system.M + system.N) + 8)


DESIGN = DesignPart()
