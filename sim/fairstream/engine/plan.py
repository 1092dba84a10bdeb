"""A study resolved into cells and files. It is frozen as JSON, which is all that jobs read."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from fairstream.channels.inputs import Channels
from fairstream.engine.identity import Cell, Source, file_name, parse_file_name, pieces
from fairstream.engine.part import Part, Shard
from fairstream.engine.versions import Versions
from fairstream.plugins.catalogue import from_specification, members, resolve
from fairstream.plugins.record import Method
from fairstream.storage.files import read_json
from fairstream.storage.schema import CELL, channel_numbers, weights_text
from fairstream.values import digest

_FIRST_COUNT = 1000


def study_key(role: str) -> str:
    """Under which a study names the methods of this role."""
    return {"rule": "fairness", "metric": "metrics", "channel": "model"}.get(role, role)


@dataclass(frozen=True, kw_only=True)
class Point:
    """A cell as one experiment wants it."""

    experiment: str
    cell: Cell
    stop: str  # the cell has none if its algorithm does not iterate
    power_dbm: float | None
    rules: tuple[str, ...]  # in the study's order
    parts: tuple[Part, ...]
    trials: int
    shard_trials: int
    min_errors: int | None
    precision: tuple[tuple[str, float], ...]
    save_inputs: bool

    @property
    def may_end_early(self) -> bool:
        return bool(self.min_errors or self.precision)

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"cell": self.cell.name, "parts": [part.name for part in self.parts]}

    @property
    def trial_counts(self) -> list[int]:
        """The trial counts at which the point may end: 1,000 × 2^k if it may end early."""
        if not self.may_end_early:
            return [self.trials]
        doublings = ((self.trials - 1) // _FIRST_COUNT).bit_length()
        return [*(_FIRST_COUNT << k for k in range(doublings)), self.trials]

    def has_reached(self, round_: int, trials: int) -> bool:
        """Whether the point, at so many trials, has grown as far as this round."""
        return self.trial_counts[round_ : round_ + 1] == [trials]

    def shards(self, trials: int) -> list[range]:
        """The shards of the first `trials` trials, which is one of `trial_counts`."""
        stops = [count for count in self.trial_counts if count <= trials]
        stages = map(range, [0, *stops], stops)
        return [piece for stage in stages for piece in pieces(stage, self.shard_trials)]

    @property
    def keys(self) -> dict[str, Any]:
        cell, source = self.cell, self.cell.source
        return {
            "experiment": self.experiment,
            "system": source.system,
            "channel": str(source.channel),
            "snr_db": cell.snr_db,
            "algorithm": cell.algorithm,
            "stop": self.stop,
            "starts": source.starts,
            "link": cell.link,
            "weights": weights_text(cell.weights),
        }


@dataclass(frozen=True, kw_only=True)
class Plan:
    folder: Path  # of the results
    study_folder: str  # relative to `folder`, so that the two can move together
    name: str
    file: str | None  # the study's, unless it is a mapping
    study: dict[str, Any]
    points: list[Point]
    code: dict[str, str]  # digests of aggregation and of the report
    methods: dict[str, dict[str, Any]]  # descriptions, by the study's key and then by their own
    versions: Versions
    repository: dict[str, Any]  # its commit, which is only recorded

    @cached_property
    def tables_digest(self) -> str:
        """The study counts by its points, so that labels and figures redo no table."""
        points = [point.to_json() for point in self.points]
        return digest(points, self.name, self.study_folder, self.methods, self.code["tables"])

    @cached_property
    def digest(self) -> str:
        return digest(self.tables_digest, self.study, self.code["report"])

    @cached_property
    def cells(self) -> dict[str, Cell]:
        return {point.cell.name: point.cell for point in self.points}

    @cached_property
    def sources(self) -> dict[str, Source]:
        return {point.cell.source.name: point.cell.source for point in self.points}

    @cached_property
    def parts(self) -> dict[str, Part]:
        return {part.name: part for point in self.points for part in point.parts}

    def number_of(self, row: Mapping[str, Any]) -> int | None:
        """Of the point that a table's row belongs to."""
        return self._numbers.get(tuple(row[key] for key in CELL))

    def point_of(self, row: Mapping[str, Any]) -> Point:
        return self.points[self._numbers[tuple(row[key] for key in CELL)]]

    @cached_property
    def _numbers(self) -> dict[tuple, int]:
        keys = (point.keys for point in self.points)
        return {tuple(each[key] for key in CELL): number for number, each in enumerate(keys)}

    def owner_of(self, inputs: str) -> tuple[Source, range]:
        source, trials = parse_file_name(inputs)
        return self.sources[source], trials

    @cached_property
    def _saved_trials(self) -> dict[str, int]:
        saving = sorted(
            (point for point in self.points if point.save_inputs), key=lambda p: p.trials
        )
        return {point.cell.source.name: point.trials for point in saving}

    def input_files(self, source: Source, trials: range) -> list[str]:
        """The saved inputs that hold these trials, or none if they are to be redrawn."""
        saved, block = self._saved_trials.get(source.name, 0), source.block
        firsts = range(trials.start - trials.start % block, trials.stop, block)
        files = (file_name(source, range(first, min(first + block, saved))) for first in firsts)
        return list(files) if trials.stop <= saved else []

    def row_keys(self, point: Point, rule: str | None = None) -> dict[str, Any]:
        """A row's keys, and the columns that follow from them."""
        methods = {"algorithm": point.cell.algorithm}
        if rule:
            methods["fairness"] = rule
        keys = point.keys | methods
        for key, method in methods.items():
            keys[f"{key}_name"] = self.methods[key][method]["name"]
            keys |= self._parameters(key, method)
        return keys | {"power_dbm": point.power_dbm, "study": self.name, "seed": self.study["seed"]}

    def channel_columns(self, source: Source) -> dict[str, Any]:
        found: dict[str, Any] = channel_numbers(source.channel, source.shape)
        found |= {"samples": source.samples}
        for key, method in source.channel.method_keys().items():
            found |= self._parameters(key, method)
        return found

    def method(self, role: str, key: str) -> Method:
        """Loaded from its specification. Earlier releases kept only the key."""
        described = self.methods.get(study_key(role), {}).get(key, {})
        if "specification" in described:
            return from_specification(role, described["specification"], self.base)
        return resolve(role, key, self.base)

    def is_users(self, role: str, key: str) -> bool:
        return self.methods[study_key(role)][key].get("is_users", False)

    def specification(self, role: str, key: str) -> dict[str, Any]:
        return self.methods[study_key(role)][key]["specification"]

    @property
    def object_tokens(self) -> list[str]:
        """Of the methods that were given as Python objects."""
        described = (each for methods in self.methods.values() for each in methods.values())
        specified = (member for each in described for member in members(each["specification"]))
        return [each["in_memory"] for each in specified if "in_memory" in each]

    def _parameters(self, key: str, method: str) -> dict[str, Any]:
        return {f"{key}_{name}": x for name, x in self.methods[key][method]["settings"].items()}

    def changes(self, code: str) -> list[str]:
        """The files behind this digest that have changed since the plan was made."""
        return self.versions.changed(code)

    def require_unchanged(self, *codes: str) -> None:
        for code in codes:
            self.versions.require(code)

    @cached_property
    def loaded(self) -> Callable[[str, str], Method]:
        """As `method`, but each is loaded once."""
        return cache(self.method)

    def channels(self, source: Source, saves: bool = False) -> Channels:
        """If it `saves`, a job may keep a channel file's values for the others."""
        if (source, saves) not in self._channels:
            files = None
            if source.channel.file:
                from fairstream.channels.files.load import Extent
                from fairstream.storage.measured import ChannelFiles

                extent = source.extent and Extent(*source.extent)
                keys = source.system, source.channel, source.samples, source.content, extent
                files = ChannelFiles(self.base, *keys, self.folder if saves else None)
            drawing = source.seed, source.samples, source.starts, self.loaded, files
            self._channels[source, saves] = Channels(source.shape, source.channel, *drawing)
        return self._channels[source, saves]

    @cached_property
    def _channels(self) -> dict[tuple[Source, bool], Channels]:
        return {}

    def needs_channel_model(self, shard: Shard) -> bool:
        """To draw its inputs, to estimate them, or to apply design variables to them."""
        source = shard.cell.source
        model = self.methods["model"][source.channel.method_keys()["model"]]
        if model["has_effective"] or source.channel.estimator:
            return True
        return not self.input_files(source, shard.trials)

    @cached_property
    def base(self) -> Path:
        """The folder that the study's paths start from."""
        return (self.folder / self.study_folder).resolve()

    @property
    def study_file(self) -> Path | None:
        return self.base / self.file if self.file else None

    @property
    def working_folder(self) -> Path:
        """Where the run was started, and so where the relative paths in users' code start."""
        return (self.base / self.versions.working_folder).resolve()

    def __getstate__(self) -> dict[str, Any]:
        """Another process loads the methods for itself."""
        return {
            key: value for key, value in vars(self).items() if key not in ("loaded", "_channels")
        }

    def to_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "file": self.file,
            "study_folder": self.study_folder,
            "study": self.study,
            "code": self.code,
            "sources": {name: source.to_json() for name, source in self.sources.items()},
            "cells": {name: cell.to_json() for name, cell in self.cells.items()},
            "methods": self.methods,
            "versions": self.versions.to_json(),
            "repository": self.repository,
            "parts": {name: part.to_json() for name, part in self.parts.items()},
            "points": [point.to_json() for point in self.points],
        }

    @classmethod
    def from_json(cls, record: dict[str, Any], folder: Path) -> Plan:
        sources = {name: Source.from_json(each) for name, each in record["sources"].items()}
        cells = {
            name: Cell(**_frozen(each, source=sources[each["source"]]))
            for name, each in record["cells"].items()
        }
        parts = {name: Part.from_json(each) for name, each in record["parts"].items()}
        for name, owner in (parts | sources | cells).items():
            vars(owner)["name"] = name  # as stored, whatever later versions would call it
        points = [
            Point(**_frozen(each, cell=cells[each["cell"]], parts=[*map(parts.get, each["parts"])]))
            for each in record["points"]
        ]
        keys = "name", "study_folder", "study", "code", "methods", "repository"
        plain = {key: record[key] for key in keys}
        base = (folder / record["study_folder"]).resolve()
        versions = Versions(base, folder, **record["versions"])
        return cls(
            folder=folder, points=points, versions=versions, file=record.get("file"), **plain
        )

    @classmethod
    def read(cls, path: Path) -> Plan:
        """From its file in the results folder's bookkeeping."""
        return cls.from_json(read_json(path), path.absolute().parents[1])


def without_repeats(rows: Iterable[Any], point_of: Callable[[Any], Point]) -> list[Any]:
    """Of the rows of `summary` that have the same trials, the one that has the most."""
    by_trials = sorted(rows, key=lambda row: row["trials"])
    return [*{(point_of(row).cell.name, row["fairness"]): row for row in by_trials}.values()]


def _frozen(record: dict[str, Any], **replaced: Any) -> dict[str, Any]:
    record = record | replaced
    return {
        key: tuple(value) if isinstance(value, list) else value for key, value in record.items()
    }
