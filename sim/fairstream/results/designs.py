"""The designs that a run has kept."""

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.model.design import Design, changed, per_trial, taken
from fairstream.planning.plan import Plan, Point
from fairstream.planning.stock import Stock
from fairstream.simulation.parts import DESIGN
from fairstream.storage import shards
from fairstream.storage.designs import read_designs


def kept_designs(plan: Plan, point: Point, count: int, wanted: np.ndarray) -> Design:
    """Of these among the `count` trials that the point ran. Only their shards are read."""
    stock, (distinct, order), parts = Stock(plan.folder), np.unique(wanted, return_inverse=True), []
    for trials in point.shards(count):
        if not len(some := distinct[(trials.start <= distinct) & (distinct < trials.stop)]):
            continue
        if not (name := stock.holders(point.cell, trials, [DESIGN]).get(DESIGN)):
            raise FairstreamError(
                f"{plan.folder} has no designs of this row. Run {point.experiment} with "
                "save_designs: true, or compute one trial again by replay()."
            )
        first, last = some[[0, -1]] - trials.start
        is_run = last - first + 1 == len(some)  # HDF5 is slow at picking many rows
        positions = slice(first, last + 1) if is_run else some - trials.start
        with shards.reading(plan.folder, name) as shard:
            parts.append(read_designs(shard, point.cell.setting, positions)[0])
    return taken(_joined(parts), order) if (wanted[1:] <= wanted[:-1]).any() else _joined(parts)


def _joined(parts: list[Design]) -> Design:
    """Each part gives its array up as it is copied, since designs are large."""
    arrays = {
        name: np.concatenate([vars(part).pop(name) for part in parts])
        for name in [*per_trial(parts[0])]
    }
    return changed(parts[0], **arrays)
