"""Many files to a job, so that Python starts and each kernel is traced only a few times."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import NamedTuple, TypeVar

from fairstream.engine import cost
from fairstream.engine.identity import Shard, parse_file_name
from fairstream.engine.plan import Plan
from fairstream.storage.files import read_json, write_json

Item = TypeVar("Item")


class Pace(NamedTuple):
    """The estimated seconds of a job."""

    least: float  # below which its start would outweigh it
    most: float  # above which a poor estimate would leave the other cores idle for long


LOCAL, QUEUED = Pace(1, 20), Pace(60, 600)


@dataclass(frozen=True)
class Batch:
    inputs: tuple[str, ...] = ()
    orders: tuple[Shard, ...] = ()

    def seconds(self, plan: Plan) -> float:
        drawing = (cost.inputs_seconds(*plan.owner_of(name)) for name in self.inputs)
        return sum(drawing) + sum(map(cost.seconds, self.orders))

    def runs_users_code(self, plan: Plan) -> bool:
        """Its cost may then be far above any estimate."""
        return any(map(plan.versions.theirs, {code for x in self.orders for code in x.codes}))

    def write(self, path: Path) -> None:
        orders = [[each.name, [x.name for x in each.parts], each.designs] for each in self.orders]
        write_json(path, {"inputs": self.inputs, "orders": orders})

    @classmethod
    def read(cls, path: Path, plan: Plan) -> Batch:
        record, orders = read_json(path), []
        for name, parts, designs in record["orders"]:
            cell, trials = parse_file_name(name)
            wanted = tuple(plan.parts[part] for part in parts)
            orders.append(Shard(plan.cells[cell], trials, wanted, designs))
        return cls(tuple(record["inputs"]), tuple(orders))


def batched(plan: Plan, whole: Batch, cores: int, pace: Pace) -> list[Batch]:
    """Neighbours share their inputs, and then their kernels."""

    def place(order: Shard) -> tuple:
        cell = order.cell
        return cell.source.name, order.trials.start, cell.algorithm, cell.stop

    inputs = cut(whole.inputs, lambda name: Batch((name,)).seconds(plan), cores, pace)
    if whole.runs_users_code(plan):
        pace = pace._replace(least=1e-9)
    orders = cut(sorted(whole.orders, key=place), cost.seconds, cores, pace)
    return [Batch(inputs=each) for each in inputs] + [Batch(orders=each) for each in orders]


def cut(
    items: Sequence[Item], seconds: Callable[[Item], float], cores: int, pace: Pace
) -> list[tuple[Item, ...]]:
    """Runs of similar cost, in whole waves over the cores. Items that fill a job go first.

    >>> cut([4, 4, 9, 2, 2, 2, 2], float, 3, LOCAL)
    [(9,), (4, 4), (2, 2, 2, 2)]
    """
    costs = sorted(map(seconds, items))
    total = sum(costs)
    count = min(cores * ceil(total / cores / pace.most), max(int(total / pace.least), 1))
    while costs and count > 1 and costs[-1] >= total / count:
        total, count = total - costs.pop(), count - 1
    limit, count = max(costs, default=0), min(count, max(int(total / pace.least), 1))
    large = sorted((item for item in items if seconds(item) > limit), key=seconds, reverse=True)
    runs: dict[int, list[Item]] = {}
    passed = 0.0
    for item in items:
        if (each := seconds(item)) <= limit:
            runs.setdefault(int(count * (passed + each / 2) / total), []).append(item)
            passed += each
    return [*zip(large), *map(tuple, runs.values())]
