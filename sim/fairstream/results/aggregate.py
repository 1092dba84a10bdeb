"""Add up one point's shards into rows of the tables."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack

from fairstream.errors import FairstreamError
from fairstream.planning.plan import Plan, Point
from fairstream.planning.stock import Stock
from fairstream.results.means import Rows, Totals, mean_rows
from fairstream.simulation import columns
from fairstream.simulation.cell import Source
from fairstream.simulation.parts import Part
from fairstream.simulation.samples import BY_USER
from fairstream.storage import shards
from fairstream.storage.inputs import WHY_INPUTS_DIFFER, Fingerprint

Holders = dict[Part, shards.Shard]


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


def rows_of(plan: Plan, stock: Stock, point: Point, trials: int, inputs: SameInputs) -> Rows:
    totals: Totals = {}
    fingerprint = Fingerprint()
    keys = {rule: plan.row_keys(point, rule) for rule in ("none", *point.rules)}
    for some, holders in opened(stock, point, trials):
        fingerprint = inputs.add(point.cell.source, fingerprint, some, holders)
        add(totals, holders)
        for part in sorted(holders, key=lambda part: part.rule or ""):
            for table, row in _kept_rows(plan, point, part, holders):
                yield table, keys[part.rule or "none"] | row
        for shard in dict.fromkeys(holders.values()):
            job = {"first_trial": some.start, "trials": len(some), "shard": shard.name}
            yield "jobs", plan.row_keys(point) | job | shard.facts
    channel = plan.channel_columns(point.cell.source)
    for rule in point.rules:
        for table, row in mean_rows(plan, point, rule, totals):
            yield table, keys[rule] | channel | row


def opened(stock: Stock, point: Point, trials: int) -> Iterator[tuple[range, Holders]]:
    """Each range of trials, with the shard of each part."""
    for some in point.shards(trials):
        names = stock.holders(point.cell, some, point.parts)
        if len(names) < len(point.parts):
            raise FairstreamError(
                f"a shard in {stock.folder / point.cell.name} is missing. Run the study again to "
                "remake it."
            )
        with ExitStack() as stack:
            files = {
                name: stack.enter_context(shards.reading(stock.folder, name))
                for name in sorted({*names.values()})
            }
            yield some, {part: files[names[part]] for part in point.parts}


def add(totals: Totals, holders: Holders) -> None:
    for part, shard in holders.items():
        totals[part] = shards.added(totals.get(part, {}), shard.moments(part.name))


def _kept_rows(plan: Plan, point: Point, part: Part, holders: Holders) -> Iterator[tuple]:
    def copied(name: str, names: Sequence[str], part: Part = part) -> Iterator[dict]:
        for rows in holders[part].rows(f"{part.name}/{name}"):
            yield part.keys | dict(zip(names, rows.reshape(len(rows), -1).T, strict=True))

    systems = [point.cell.source.shape]
    if part.kind == "trace":
        yield from (("traces", row) for row in copied("traces", columns.trace_columns(systems)))
    elif part.kind == "curve":
        names = "trial", "user", "stream", "errors"
        yield from (("errors", row) for row in copied("errors", names))
    elif part.kind == "measures":
        metrics = point.parts_of("metric", part.rule)
        own = (copied("trials", [plan.column_of(each)], each) for each in metrics)
        for pieces in zip(copied("trials", columns.trial_columns(systems)), *own, strict=True):
            yield "trials", {name: x for piece in pieces for name, x in piece.items()}
        yield from (("user_trials", row) for row in copied("users", ("trial", "user", *BY_USER)))
