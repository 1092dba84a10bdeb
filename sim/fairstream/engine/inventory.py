"""Which files of a plan are in its results folder, and which are still missing.

Points with `min_errors` or `precision` grow in rounds of 1,000, 2,000, 4,000, … trials. After each
round, a review records the points that have enough.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from fairstream.engine import records
from fairstream.engine.identity import Cell, bundle_of, file_name, parse_file_name
from fairstream.engine.part import Part, Shard, bundle
from fairstream.engine.parts.design import DESIGN
from fairstream.engine.plan import Plan, Point
from fairstream.engine.tasks import Task, split
from fairstream.storage import layout, published, shards
from fairstream.storage.files import read_json, write_json


class Inventory:
    """It lists each folder once, so take a new one to see later files."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        # The round that awaits its review, if any, and each point's trials up to there.
        self.round, self.trials = _rounds(plan)
        self._listings: dict[str, dict[range, list[str]]] = {}
        self._bundles: dict[str, set[str]] = {}

    def missing(self, experiment: str | None = None, *, anew: bool = False) -> Task:
        """All that is known to be needed and is not there. `anew` counts nothing as there."""
        plan = self.plan
        inputs: dict[str, None] = {}
        lacking: dict[tuple[str, range], dict[Part, None]] = {}
        for point, trials in self.ranges(experiment):
            inputs |= dict.fromkeys(plan.input_files(point.cell.source, trials))
            held = {} if anew else self.holders(point.cell, trials, point.parts)
            for part in point.parts:
                if part not in held:
                    lacking.setdefault((point.cell.name, trials), {})[part] = None
        wanted = []
        for (name, trials), parts in lacking.items():
            kept = {} if anew else self.holders(plan.cells[name], trials, [DESIGN])
            wanted.append(Shard(plan.cells[name], trials, tuple(parts), kept.get(DESIGN)))
        return Task(tuple(name for name in inputs if anew or not self._has(name)), tuple(wanted))

    def inputs_in_use(self) -> list[str]:
        names: dict[str, None] = {}
        for point, trials in self.ranges():
            names |= dict.fromkeys(self.plan.input_files(point.cell.source, trials))
        return [name for name in names if self._has(name)]

    def shards_in_use(self) -> list[str]:
        names: dict[str, None] = {}
        for point, trials in self.ranges():
            names |= dict.fromkeys(self.holders(point.cell, trials, point.parts).values())
        return list(names)

    def shard_count(self, experiment: str | None = None) -> int:
        """Done and missing. Files that share a cell and a range of trials count as one."""
        return len({(point.cell.name, trials) for point, trials in self.ranges(experiment)})

    def is_simulated(self) -> bool:
        return self.round is None and not self.missing().files

    def has_parallel_tasks(self, cores: int) -> bool:
        """Whether two of the missing tasks could run at once, now or in a later round."""
        tasks = split(self.plan, self.missing(), cores)
        of_shards = sum(bool(task.shards) for task in tasks)
        return self.round is not None or of_shards > 1 or len(tasks) - of_shards > 1

    def ranges(self, experiment: str | None = None) -> Iterator[tuple[Point, range]]:
        """Each point, with the trials of each of its shards."""
        for point, count in zip(self.plan.points, self.trials, strict=True):
            if experiment in (None, point.experiment):
                for trials in point.shards(count):
                    yield point, trials

    def holders(self, cell: Cell, trials: range, parts: Iterable[Part]) -> dict[Part, str]:
        """The shard to read each part from, where there is one. They are as few as may be."""
        files = [name for name in self._files(cell.name, trials) if bundle_of(name)]
        if not files:
            return {}
        wanted = list(parts)
        exact = file_name(cell, trials, bundle(wanted))
        if exact in files:
            return dict.fromkeys(wanted, exact)
        held = {name: [x for x in wanted if x.name in self._parts(name)] for name in files}
        # The shard with the most parts comes last, and so prevails.
        return {x: name for name in sorted(held, key=lambda n: len(held[n])) for x in held[name]}

    def _has(self, name: str) -> bool:
        return name in self._files(*parse_file_name(name))

    def _parts(self, name: str) -> set[str]:
        """All shards of one bundle have the same, so only one of them is opened."""
        key = bundle_of(name)
        if key not in self._bundles:
            with shards.reading(self.plan.folder, name) as shard:
                self._bundles[key] = set(shard.parts)
        return self._bundles[key]

    def _files(self, owner: str, trials: range) -> list[str]:
        if owner not in self._listings:
            listing = self._listings[owner] = {}
            with suppress(FileNotFoundError):
                for file in sorted(os.listdir(self.plan.folder / owner)):  # noqa: PTH208
                    with suppress(ValueError):  # not a name of ours
                        listing.setdefault(parse_file_name(file)[1], []).append(f"{owner}/{file}")
        return self._listings[owner].get(trials, [])


def _rounds(plan: Plan) -> tuple[int | None, list[int]]:
    points, round_ = plan.points, 0
    trials = [point.trial_counts[0] for point in points]
    growing = [number for number, point in enumerate(points) if len(point.trial_counts) > 1]
    while growing:
        path = plan.folder / review_file(plan, round_)
        if not path.exists():
            return round_, trials
        enough = set(read_json(path))
        round_ += 1
        growing = [number for number in growing if number not in enough]
        for number in growing:
            trials[number] = points[number].trial_counts[round_]
        growing = [number for number in growing if trials[number] < points[number].trials]
    return None, trials


def review_file(plan: Plan, round_: int) -> str:
    return layout.REVIEW.format(digest=plan.tables_digest, round=round_)


def has_tables(plan: Plan) -> bool:
    return published.has_tables(plan.folder, plan.tables_digest)


def has_hdf5(plan: Plan) -> bool:
    """Ask only if it has its tables."""
    return published.has_hdf5(plan.folder)


def has_report(plan: Plan) -> bool:
    return published.has_report(plan.folder, plan.digest)


def plan_file(plan: Plan) -> Path:
    return plan.folder / layout.PLAN.format(digest=plan.digest)


def freeze(plan: Plan) -> Path:
    """Save the plan in its folder. Jobs read this, and so ignore later edits of the study."""
    records.save(plan)
    write_json(plan_file(plan), plan.to_json())
    return plan_file(plan)
