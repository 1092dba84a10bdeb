"""Add up a point's shards into rows of the tables, and decide whether it has enough trials."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Any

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
        yield from _side_by_side(parts[0].keys, rows)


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

    def add(
        self, source: Source, before: Fingerprint, trials: range, holders: Holders
    ) -> Fingerprint:
        """Gives the fingerprint of all trials up to the end of this range."""
        for shard in holders.values():
            total = before + Fingerprint.stored(shard.facts, len(trials))
            known, name = self._seen.setdefault((source.name, trials.stop), (total, shard.name))
            if not total.agrees_with(known):
                raise FairstreamError(
                    f"{name} and {shard.name} ran on different channels. {WHY_INPUTS_DIFFER}"
                )
        return total


def rows_of(
    plan: Plan, inventory: Inventory, point: Point, trials: int, inputs: SameInputs
) -> TableRows:
    totals: Totals = {}
    fingerprint = Fingerprint()
    keys = {rule: plan.row_keys(point, rule) for rule in ("none", *point.rules)}
    for some, holders in opened(inventory, point, trials):
        fingerprint = inputs.add(point.cell.source, fingerprint, some, holders)
        add(totals, holders)
        for rule, rows in _kept_rows(point, some, holders):
            for table, row in rows:
                yield table, keys[rule] | row
        for shard in dict.fromkeys(holders.values()):
            job = {"first_trial": some.start, "trials": len(some), "shard": shard.name}
            yield "jobs", plan.row_keys(point) | job | shard.facts
    channel = plan.channel_columns(point.cell.source)
    for rule in point.rules:
        for table, row in mean_rows(point, rule, totals):
            yield table, keys[rule] | channel | row


def opened(inventory: Inventory, point: Point, trials: int) -> Iterator[tuple[range, Holders]]:
    """Each range of trials, with the shard of each part."""
    for some in point.shards(trials):
        names = inventory.holders(point.cell, some, point.parts)
        if len(names) < len(point.parts):
            raise FairstreamError(
                f"a shard in {inventory.plan.folder / point.cell.name} is missing. "
                "Run the study again to remake it."
            )
        with ExitStack() as stack:
            files = {
                name: stack.enter_context(shards.reading(inventory.plan.folder, name))
                for name in sorted({*names.values()})
            }
            yield some, {part: files[names[part]] for part in point.parts}


def add(totals: Totals, holders: Holders) -> None:
    for part, shard in holders.items():
        totals[part] = shards.added(totals.get(part, {}), shard.moments(part.name))


def _kept_rows(point: Point, trials: range, holders: Holders) -> Iterator[tuple[str, TableRows]]:
    """With the rule that they stand under."""
    alike: dict[tuple[str, str], list[Part]] = {}
    for part in sorted(holders, key=lambda part: part.rule or ""):
        alike.setdefault((part.rule or "", part.joined_by), []).append(part)
    for (rule, _), parts in alike.items():
        readers = [part.kept_rows(holders[part], point.cell.source.shape, trials) for part in parts]
        for rows in zip(*readers, strict=True):
            yield rule or "none", _side_by_side(parts[0].keys, rows)


def review(plan: Plan, round_: int) -> None:
    inventory, enough = Inventory(plan), []
    for number, (point, trials) in enumerate(zip(plan.points, inventory.trials, strict=True)):
        if point.may_end_early and point.has_reached(round_, trials):
            totals: Totals = {}
            for _, holders in opened(inventory, point, trials):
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
                if column in row and not _is_precise(row, column, share):
                    return False
    return True


def _is_precise(row: dict[str, Any], column: str, share: float) -> bool:
    if f"{column}_low" in row:
        low, high = row[f"{column}_low"], row[f"{column}_high"]
    else:
        low, high = estimates.mean_interval(column, row[column], row[f"{column}_se"], row["trials"])
    if column not in SHARES and row.get(f"{column}_unreliable"):
        return False
    return estimates.is_precise(row[column], low, high, share)
