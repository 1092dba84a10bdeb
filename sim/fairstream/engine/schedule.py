"""Which files a run needs, and which of them are still missing.

Points with `min_errors` or `precision` grow in rounds. After round r, a review records those that
have enough trials at their r-th look.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fairstream.engine.identity import (
    DESIGN,
    Cell,
    Part,
    Shard,
    bundle,
    bundle_of,
    file_name,
    parse_file_name,
)
from fairstream.engine.plan import Plan
from fairstream.engine.tasks import Batch
from fairstream.storage import layout, published, shards
from fairstream.storage.files import read_json, write_json


class Stock:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._listings: dict[str, dict[range, list[str]]] = {}
        self._bundles: dict[str, set[str]] = {}

    def has(self, name: str) -> bool:
        owner, trials = parse_file_name(name)
        return name in self._files(owner, trials)

    def holders(self, cell: Cell, trials: range, parts: Iterable[Part]) -> dict[Part, str]:
        """The shard to read each part from, where there is one. They are as few as may be."""
        files = [name for name in self._files(cell.name, trials) if bundle_of(name)]
        wanted = list(parts)
        if not files:
            return {}
        if (exact := file_name(cell, trials, bundle(wanted))) in files:
            return dict.fromkeys(wanted, exact)
        held = {name: [x for x in wanted if x.name in self._parts(name)] for name in files}
        # The shard with the most parts comes last, and so prevails.
        return {x: name for name in sorted(held, key=lambda n: len(held[n])) for x in held[name]}

    def _parts(self, name: str) -> set[str]:
        """All shards of one bundle have the same, so only one of them is opened."""
        if (key := bundle_of(name)) not in self._bundles:
            with shards.reading(self.folder, name) as shard:
                self._bundles[key] = set(shard.parts)
        return self._bundles[key]

    def _files(self, owner: str, trials: range) -> list[str]:
        if owner not in self._listings:
            listing = self._listings[owner] = {}
            with suppress(FileNotFoundError):
                for file in sorted(os.listdir(self.folder / owner)):  # noqa: PTH208
                    with suppress(ValueError):  # not a name of ours
                        listing.setdefault(parse_file_name(file)[1], []).append(f"{owner}/{file}")
        return self._listings[owner].get(trials, [])


@dataclass(frozen=True)
class State(Batch):
    """The inputs and shards to make, and what else is in use."""

    all_inputs: tuple[str, ...] = ()
    shards: tuple[str, ...] = ()  # those that exist
    done: int = 0  # ranges of trials that lack nothing

    @property
    def is_complete(self) -> bool:
        return not self.inputs and not self.orders


class Schedule:
    # Snakemake's names for two jobs. Whether their work is done is read from the files themselves.
    tables_stamp, report_stamp = layout.TABLES_STAMP, layout.REPORT_STAMP

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.plan_file = layout.PLAN.format(digest=plan.digest)
        self.review_file = layout.REVIEW.format(digest=plan.tables_digest, round="{round}")

    def has_tables(self) -> bool:
        return published.has_tables(self.plan.folder, self.plan.tables_digest)

    def has_report(self) -> bool:
        return published.has_report(self.plan.folder, self.plan.digest)

    def freeze(self) -> None:
        write_json(self.plan.folder / self.plan_file, self.plan.to_json())

    def progress(self) -> tuple[int | None, list[int]]:
        """The round that awaits its review, if any, and each point's trials up to there."""
        points, round_ = self.plan.points, 0
        trials = [point.trial_counts[0] for point in points]
        growing = [number for number, point in enumerate(points) if len(point.trial_counts) > 1]
        while growing:
            path = self.plan.folder / self.review_file.format(round=round_)
            if not path.exists():
                return round_, trials
            round_, enough = round_ + 1, set(read_json(path))
            for number in (growing := [number for number in growing if number not in enough]):
                trials[number] = points[number].trial_counts[round_]
            growing = [number for number in growing if trials[number] < points[number].trials]
        return None, trials

    def state(self, experiment: str | None = None, *, anew: bool = False) -> State:
        """Of what is known to be needed. `anew` counts nothing as done."""
        stock, plan = Stock(self.plan.folder), self.plan
        shards: dict[str, None] = {}
        inputs: dict[str, None] = {}
        lacking: dict[tuple[str, range], dict[Part, None]] = {}
        for point, count in zip(plan.points, self.progress()[1], strict=True):
            for trials in point.shards(count) if experiment in (None, point.experiment) else ():
                inputs |= dict.fromkeys(plan.input_files(point.cell.source, trials))
                held = {} if anew else stock.holders(point.cell, trials, point.parts)
                shards |= dict.fromkeys(held.values())
                parts = lacking.setdefault((point.cell.name, trials), {})
                parts |= {part: None for part in point.parts if part not in held}
        orders = []
        for (name, trials), parts in lacking.items():
            if parts:
                kept = {} if anew else stock.holders(plan.cells[name], trials, [DESIGN])
                orders.append(Shard(plan.cells[name], trials, tuple(parts), kept.get(DESIGN)))
        missing = tuple(name for name in inputs if anew or not stock.has(name))
        return State(missing, tuple(orders), (*inputs,), (*shards,), len(lacking) - len(orders))
