"""Add up a point's shards into rows of the tables, and decide whether it has enough trials."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fairstream.engine import estimates
from fairstream.engine.identity import Source
from fairstream.engine.inventory import Inventory, review_file
from fairstream.engine.part import Part, Rows, Sums
from fairstream.engine.plan import Plan, Point
from fairstream.errors import FairstreamError
from fairstream.storage import shards
from fairstream.storage.columns import SHARES
from fairstream.storage.files import write_json
from fairstream.storage.inputs import WHY_INPUTS_DIFFER, Fingerprint

TableRows = Iterator[tuple[str, dict[str, Any]]]  # a table's name, and values by column
Totals = dict[Part, Sums]


def mean_rows(point: Point, rule: str, totals: Totals) -> TableRows:
    alike: dict[tuple, list[Part]] = {}
    for part in point.parts:
        if part.rule == rule:
            alike.setdefault(tuple(part.keys.items()), []).append(part)
    for parts in alike.values():
        rows = [part.mean_rows(totals[part], point.cell.source.shape) for part in parts]
        for table, row in _side_by_side(parts[0].keys, rows):
            yield table, _without_errors(row) if point.cell.source.is_correlated else row


def _without_errors(row: dict[str, Any]) -> dict[str, Any]:
    """With its standard errors and intervals left open."""
    ends = [name for name in row if name.endswith("_se") and name.removesuffix("_se") in row]
    ends += [f"{name}_{end}" for name in ("ber", "sinr_ratio") for end in ("low", "high")]
    return row | {name: row[name] * np.nan for name in ends if name in row}


def _side_by_side(keys: dict[str, Any], of_parts: Iterable[Rows]) -> TableRows:
    joined: Rows = {}
    for rows in of_parts:
        for table, columns in rows.items():
            joined[table] = joined.get(table, keys) | columns
    yield from joined.items()


Holders = dict[Part, shards.ShardFile]


class SameInputs:
    """Refuses shards that should have had the same channels and did not, since rows are paired."""

    def __init__(self) -> None:
        self._seen: dict[tuple[str, int], tuple[Fingerprint, str]] = {}

    def add(self, source: Source, jobs: Iterable[dict[str, Any]]) -> None:
        """`jobs` are a point's rows of that table, in order."""
        up_to = {0: Fingerprint()}
        for job in jobs:
            stop = job["first_trial"] + job["trials"]
            up_to[stop] = up_to[job["first_trial"]] + Fingerprint.stored(job, job["trials"])
            known, name = self._seen.setdefault((source.name, stop), (up_to[stop], job["shard"]))
            if not up_to[stop].agrees_with(known):
                raise FairstreamError(
                    f"{name} and {job['shard']} ran on different channels. {WHY_INPUTS_DIFFER}"
                )


def shard_names(inventory: Inventory, point: Point, trials: range) -> dict[Part, str]:
    """The shard of each part."""
    names = inventory.holders(point.cell, trials, point.parts)
    if len(names) < len(point.parts):
        raise FairstreamError(
            f"a shard in {inventory.plan.folder / point.cell.name} is missing. "
            "Run the study again to remake it."
        )
    return {part: names[part] for part in point.parts}


@contextmanager
def opened(folder: Path, names: dict[Part, str]) -> Iterator[Holders]:
    with ExitStack() as stack:
        files = {
            x: stack.enter_context(shards.reading(folder, x)) for x in sorted({*names.values()})
        }
        yield {part: files[name] for part, name in names.items()}


def add(totals: Totals, holders: Holders) -> None:
    for part, shard in holders.items():
        totals[part] = shards.added(totals.get(part, {}), shard.moments(part.name))


def kept_rows(point: Point, trials: range, holders: Holders) -> Iterator[tuple[Part, TableRows]]:
    """With the first of the parts that they come from."""
    alike: dict[tuple[str, str], list[Part]] = {}
    for part in sorted(holders, key=lambda part: part.rule or ""):
        alike.setdefault((part.rule or "", part.joined_by), []).append(part)
    for parts in alike.values():
        readers = [part.kept_rows(holders[part], point.cell.source.shape, trials) for part in parts]
        for rows in zip(*readers, strict=True):
            yield parts[0], _side_by_side(parts[0].keys, rows)


def review(plan: Plan, round_: int) -> None:
    inventory, enough = Inventory(plan), []
    for number, (point, trials) in enumerate(zip(plan.points, inventory.trials, strict=True)):
        if point.may_end_early and point.has_reached(round_, trials):
            totals: Totals = {}
            for some in point.shards(trials):
                with opened(plan.folder, shard_names(inventory, point, some)) as holders:
                    add(totals, holders)
            if has_enough(point, totals):
                enough.append(number)
    write_json(plan.folder / review_file(plan, round_), enough)


def has_enough(point: Point, totals: Totals) -> bool:
    """Every rule and curve of the point must meet every condition."""
    for rule in point.rules:
        for table, row in mean_rows(point, rule, totals):
            if table == "ber_summary" and row["errors"] < (point.min_errors or 0):
                return False
            if table not in ("summary", "ber_summary"):
                continue
            for column, share in point.precision:
                if table == "summary" and column not in row and column != "ber":
                    metric = column.partition("_")[2]  # only `sum_NAME` or `min_NAME` can lack
                    if row.get(f"{metric}_trials"):
                        raise FairstreamError(
                            f"precision names {column} in the experiment {point.experiment}, but "
                            f"{metric} has no value for each user. Name {metric} itself."
                        )
                    return False  # no trial has a value yet
                if column in row and not _is_precise(row, column, share):
                    return False
    return True


def _is_precise(row: dict[str, Any], column: str, share: float) -> bool:
    if f"{column}_low" in row:
        low, high = row[f"{column}_low"], row[f"{column}_high"]
    else:
        trials = row.get(f"{column}_trials", row["trials"])
        low, high = estimates.mean_interval(column, row[column], row[f"{column}_se"], trials)
    if column not in SHARES and row.get(f"{column}_unreliable"):
        return False
    return estimates.is_precise(row[column], low, high, share)
