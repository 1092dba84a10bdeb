"""The designs that a run has kept."""

from collections.abc import Iterator

import numpy as np

from fairstream.engine.identity import DESIGN, pieces
from fairstream.engine.plan import Plan, Point
from fairstream.engine.schedule import Stock
from fairstream.errors import FairstreamError
from fairstream.model.design import Design, put, taken
from fairstream.storage import shards
from fairstream.storage.shards import read_designs

_TRIALS_AT_ONCE = 2**13


def kept_designs(plan: Plan, point: Point, count: int, wanted: np.ndarray) -> Design:
    """Of these among the `count` trials that the point ran. Only their shards are read."""
    parts = _parts(plan, point, count, wanted)
    places, part = next(parts)
    put(design := taken(part, np.zeros(len(wanted), int)), places, part)
    for places, part in parts:
        put(design, places, part)
    return design


def _parts(
    plan: Plan, point: Point, count: int, wanted: np.ndarray
) -> Iterator[tuple[np.ndarray, Design]]:
    """Some of the designs at a time, with their places in `wanted`."""

    def within(trials: range) -> np.ndarray:
        return np.flatnonzero((trials.start <= wanted) & (wanted < trials.stop))

    stock = Stock(plan.folder)
    for trials in (each for each in point.shards(count) if len(within(each))):
        if not (name := stock.holders(point.cell, trials, [DESIGN]).get(DESIGN)):
            raise FairstreamError(
                f"{plan.folder} has no designs of this row. Run {point.experiment} with "
                "save_designs: true, or compute one trial again by replay()."
            )
        with shards.reading(plan.folder, name) as shard:
            for some in pieces(trials, _TRIALS_AT_ONCE):
                if len(places := within(some)):
                    rows = slice(some.start - trials.start, some.stop - trials.start)
                    read, _ = read_designs(shard, point.cell.setting, rows)
                    yield places, taken(read, wanted[places] - some.start)
