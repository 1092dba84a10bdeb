"""A task is some inputs or shards that one process makes. Snakemake runs each as a job.

It has many files, so that Python starts and each kernel is traced only a few times.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, groupby
from math import ceil
from pathlib import Path
from typing import TypeVar

from fairstream.engine import cost
from fairstream.engine.identity import parse_file_name
from fairstream.engine.part import Shard
from fairstream.engine.plan import Plan
from fairstream.errors import FairstreamError
from fairstream.storage import layout
from fairstream.storage.files import read_json, write_json
from fairstream.values import digest, spell

Item = TypeVar("Item")

# A task's least and most estimated seconds. A shorter one is outweighed by its start, and with a
# longer one a poor estimate would leave the other cores idle for long.
LOCAL, QUEUED = (1.0, 20.0), (60.0, 600.0)


@dataclass(frozen=True)
class Task:
    inputs: tuple[str, ...] = ()
    shards: tuple[Shard, ...] = ()
    # The files to make again although they exist, with their times. A retry spares the new ones.
    redo: dict[str, int] = field(default_factory=dict)

    @cached_property
    def files(self) -> list[str]:
        return [*self.inputs, *(shard.name for shard in self.shards)]

    @cached_property
    def name(self) -> str:
        """Such as `shard/dia_4x4-2-3_0dB_to_20dB_5f0c91ab`. The same files give the same name."""
        if self.shards:
            cells = [shard.cell for shard in self.shards]
            snrs = [cell.snr_db for cell in cells]
            rule = "shard"
            words = [
                _a_few(str(cell.algorithm).rpartition(":")[2] for cell in cells),
                _a_few(cell.source.system for cell in cells),
                "_to_".join(f"{spell(snr)}dB" for snr in sorted({min(snrs), max(snrs)})),
            ]
        else:
            owners = [Path(name).parent.name for name in self.inputs]
            rule, words = "inputs", [_a_few(owner.rpartition("_")[0] for owner in owners)]
        return f"{rule}/{'_'.join(words)}_{digest(sorted(self.files))[:8]}"

    def seconds(self, plan: Plan) -> float:
        drawing = (cost.inputs_seconds(*plan.owner_of(name)) for name in self.inputs)
        return sum(drawing) + sum(map(cost.seconds, self.shards))

    def megabytes(self, plan: Plan) -> int:
        sources = {plan.owner_of(name)[0] for name in self.inputs}
        needs = [cost.inputs_mb(source, plan.base) for source in sources]
        return max(needs + [cost.memory_mb(shard.cell, plan.base) for shard in self.shards])

    def runs_users_code(self, plan: Plan) -> bool:
        """Its cost may then be far above any estimate."""
        return any(code in plan.versions.users for shard in self.shards for code in shard.codes)

    def reads(self, plan: Plan) -> set[str]:
        """The files of inputs that its shards need."""
        return {name for x in self.shards for name in plan.input_files(x.cell.source, x.trials)}

    def forced(self, folder: Path) -> Task:
        """The same task, but it also replaces the files that are there now."""
        times = {}
        for name in self.files:
            with suppress(FileNotFoundError):
                times[name] = (folder / name).stat().st_mtime_ns
        return replace(self, redo=times)

    def write(self, folder: Path) -> None:
        shards = [[each.name, [x.name for x in each.parts], each.designs] for each in self.shards]
        record = {"inputs": self.inputs, "shards": shards, "redo": self.redo}
        write_json(folder / layout.TASK.format(name=self.name), record)


def read_task(plan: Plan, name: str) -> Task:
    """An earlier plan may have written it. What this one does not know is left out."""
    record = read_json(plan.folder / layout.TASK.format(name=name))
    inputs = tuple(file for file in record["inputs"] if parse_file_name(file)[0] in plan.sources)
    shards = []
    for file, parts, designs in record["shards"]:
        cell, trials = parse_file_name(file)
        known = tuple(plan.parts[part] for part in parts if part in plan.parts)
        if cell in plan.cells and known:
            shards.append(Shard(plan.cells[cell], trials, known, designs))
    return Task(inputs, tuple(shards), record["redo"])


def finished_tasks(plan: Plan) -> dict[str, Task]:
    """By name, those of any run that made something for this plan."""
    found = {}
    for name in _finished_names(plan.folder):
        with suppress(OSError, FairstreamError):  # no result depends on these records
            task = read_task(plan, name)
            if task.inputs or task.shards:
                found[name] = task
    return found


def forget_tasks(folder: Path, keep: Iterable[str]) -> None:
    """Delete the records and logs of all other finished tasks."""
    for name in set(_finished_names(folder)) - set(keep):
        for pattern in layout.STAMP, layout.TASK, layout.JOB_LOG:
            (folder / pattern.format(name=name)).unlink(missing_ok=True)


def _finished_names(folder: Path) -> list[str]:
    stamps = folder.glob(layout.STAMP.format(name=layout.ANY_TASK))
    return sorted(f"{path.parent.name}/{path.stem}" for path in stamps)


def _a_few(texts: Iterable[str]) -> str:
    """The first two, in letters that are safe in any file system or shell.

    >>> _a_few(["(4x4,2)^3", "(4x4,2)^3"]), _a_few(["dia", "gevd", "zf"])
    ('4x4-2-3', 'dia_gevd_and_1_more')
    """
    words = sorted({re.sub(r"[^A-Za-z0-9_.]+", "-", text).strip("-.")[:32] for text in texts})
    if len(words) > 2:
        words[2:] = [f"and_{len(words) - 2}_more"]
    return "_".join(words)


def split(plan: Plan, whole: Task, cores: int, seconds: tuple[float, float] = LOCAL) -> list[Task]:
    """Tasks of inputs, and then of shards. Neighbours share inputs, estimates and then kernels."""

    def place(shard: Shard) -> tuple:
        cell = shard.cell
        estimates = (cell.link, cell.snr_db) if cell.source.channel.estimator else ()
        return cell.source.name, shard.trials.start, estimates, cell.algorithm, cell.stop

    def unit(shard: Shard) -> object:
        return place(shard)[:3] if cost.shares_estimates(shard.cell.source) else shard

    least, most = seconds
    inputs = cut(whole.inputs, lambda name: Task((name,)).seconds(plan), cores, least, most)
    if whole.runs_users_code(plan):
        least = 1e-9
    units = [tuple(each) for _, each in groupby(sorted(whole.shards, key=place), unit)]
    groups = cut(units, lambda each: sum(map(cost.seconds, each)), cores, least, most)
    shards = [tuple(chain.from_iterable(group)) for group in groups]
    return [Task(inputs=each) for each in inputs] + [Task(shards=each) for each in shards]


def cut(
    items: Sequence[Item], seconds: Callable[[Item], float], cores: int, least: float, most: float
) -> list[tuple[Item, ...]]:
    """Groups of similar cost, in whole waves over the cores. Items that fill a group go first.

    >>> cut([4, 4, 9, 2, 2, 2, 2], float, 3, *LOCAL)
    [(9,), (4, 4), (2, 2, 2, 2)]
    """
    costs = sorted(map(seconds, items))
    total = sum(costs)
    count = min(cores * ceil(total / cores / most), max(int(total / least), 1))
    while costs and count > 1 and costs[-1] >= total / count:
        total -= costs.pop()
        count -= 1
    count = min(count, max(int(total / least), 1))
    limit = max(costs, default=0)
    large = sorted((item for item in items if seconds(item) > limit), key=seconds, reverse=True)
    groups: dict[int, list[Item]] = {}
    passed = 0.0
    for item in items:
        each = seconds(item)
        if each <= limit:
            groups.setdefault(int(count * (passed + each / 2) / total), []).append(item)
            passed += each
    return [(item,) for item in large] + [tuple(group) for group in groups.values()]
