"""What can be computed from a cell's designs, and the order for one shard."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

from fairstream.simulation.cell import Cell, file_name
from fairstream.values import digest


class Curve(NamedTuple):
    modulation: str
    detector: str
    interference: bool


@dataclass(frozen=True, kw_only=True)
class Part:
    """The unit of reuse. With its cell and its trials, this record determines its numbers."""

    kind: Literal["design", "trace", "measures", "metric", "curve"]
    rule: str | None = None  # the algorithm's own design and trace have none
    metric: str | None = None
    curve: Curve | None = None
    symbols: int = 0
    traced: int = 0
    save_trials: bool = False
    code: str | None = None  # beyond that of the cell
    cost: float = 0  # of its rule or metric, only for planning

    @cached_property
    def name(self) -> str:
        return self.kind if self.kind == "design" else digest(self.to_json() | {"cost": None})

    @property
    def keys(self) -> dict[str, Any]:
        """Those that its rows have beyond the point's and the rule."""
        return self.curve._asdict() if self.curve else {}

    def to_json(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in self.__dataclass_fields__}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Part:
        return replace(cls(**record), curve=record["curve"] and Curve(*record["curve"]))


DESIGN = Part(kind="design")


class Order(NamedTuple):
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
