"""The one protocol for whatever is computed from a design, and the shards that hold the results."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from fairstream.engine.evaluation import Batch
from fairstream.engine.identity import Cell, Source, file_name
from fairstream.model.system import System
from fairstream.storage.moments import Moments
from fairstream.storage.shards import ShardFile
from fairstream.values import digest

if TYPE_CHECKING:
    from fairstream.study.experiment import Experiment

KINDS = sorted(path.stem for path in Path(__file__).with_name("parts").glob("[a-z]*.py"))

Sums = dict[str, Moments]  # they add up over batches and shards
Rows = dict[str, dict[str, Any]]  # by table, and then by column


@dataclass(frozen=True, kw_only=True)
class Part:
    """The unit of reuse. With its cell and its trials, its fields determine its numbers."""

    rule: str | None = None  # the algorithm's own design and trace have none
    code: str | None = None  # beyond that of the cell
    # By system, the multiplications of its last method for one trial. It is only for planning.
    cost: dict[str, float] = field(default_factory=dict, compare=False)
    columns: tuple[str, ...] = ()  # those that the study names, which bears on no number

    @classmethod
    def wanted_by(cls, experiment: Experiment, methods: dict[str, Any]) -> Iterator[Self]:
        """Those of this kind, still without their `code` and `cost`. `methods` is the plan's."""
        raise NotImplementedError

    @property
    def methods(self) -> dict[str, str]:
        """The keys of those that it runs, by their roles."""
        return {"rule": self.rule} if self.rule else {}

    @property
    def keys(self) -> dict[str, Any]:
        """Those that its rows have beyond the point's and the rule."""
        return {}

    @property
    def asked_by(self) -> str:
        """The study's key for it."""
        return self.kind

    @classmethod
    def evaluate_all(cls, parts: Sequence[Self], batch: Batch) -> list[Sums]:
        """Of one kind and one rule, so that they can share work."""
        return [part.evaluate(batch) for part in parts]

    def evaluate(self, batch: Batch) -> Sums:
        """It may also keep rows, in `batch.file`."""
        raise NotImplementedError

    @property
    def joined_by(self) -> str:
        """The kept rows of a rule's parts that agree in this are columns of the same rows."""
        return self.name

    def kept_rows(self, shard: ShardFile, system: System, trials: range) -> Iterator[Rows]:
        """Some at a time."""
        return iter(())

    def mean_rows(self, sums: Sums, system: System) -> Rows:
        """Those of a rule's parts that have the same `keys` are columns of the same rows."""
        return {}

    def seconds(self, cell: Cell, trials: range) -> float:
        """An estimate, as is `disk_bytes`."""
        raise NotImplementedError

    def disk_bytes(self, source: Source) -> int:
        """For one trial, in its shard and in the tables."""
        return 0

    @property
    def kind(self) -> str:
        return self.__module__.rpartition(".")[2]

    @cached_property
    def name(self) -> str:
        return digest(self.identity)

    @property
    def identity(self) -> dict[str, Any]:
        """All that determines its numbers, given the designs."""
        return {
            key: value for key, value in self.to_json().items() if key not in ("cost", "columns")
        }

    def to_json(self) -> dict[str, Any]:
        return {"kind": self.kind} | {each.name: getattr(self, each.name) for each in fields(self)}

    @staticmethod
    def from_json(record: dict[str, Any]) -> Part:
        kind = class_of(record["kind"])
        values = {each.name: record[each.name] for each in fields(kind) if each.name in record}
        values["columns"] = tuple(values.get("columns", ()))
        return kind(**values)


def class_of(kind: str) -> type[Part]:
    return getattr(import_module(f"fairstream.engine.parts.{kind}"), f"{kind.title()}Part")


class Shard(NamedTuple):
    """A shard that is to be made: the parts that these trials still lack."""

    cell: Cell
    trials: range
    parts: tuple[Part, ...]
    designs: str | None = None  # a shard that has kept them

    @property
    def name(self) -> str:
        return file_name(self.cell, self.trials, bundle(self.parts))

    @property
    def codes(self) -> list[str]:
        own = (part.code for part in self.parts if part.code)
        return [self.cell.source.code, self.cell.code, *dict.fromkeys(own)]


def bundle(parts: Iterable[Part]) -> str:
    """The digest by which a shard's name says which parts it holds."""
    return digest(sorted(part.name for part in parts))
