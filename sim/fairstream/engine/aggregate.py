"""Add up a point's shards into rows of the tables, and decide whether it has enough trials."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from fairstream.engine.estimates import ber_interval, ratio_of_means, reach, sinr_ratio
from fairstream.engine.identity import Part, Source
from fairstream.engine.inventory import Inventory, review_file
from fairstream.engine.plan import Plan, Point
from fairstream.errors import FairstreamError
from fairstream.storage import schema, shards
from fairstream.storage.columns import BY_STREAM, BY_TRIAL, BY_USER, STATUS
from fairstream.storage.files import write_json
from fairstream.storage.inputs import WHY_INPUTS_DIFFER, Fingerprint
from fairstream.storage.moments import Moments

Rows = Iterator[tuple[str, dict[str, Any]]]  # a table's name, and values by column
Totals = dict[Part, dict[str, Moments]]


def mean_rows(plan: Plan, point: Point, rule: str, totals: Totals) -> Rows:
    system, [measures] = point.cell.source.shape, point.parts_of("measures", rule)
    moments = totals[measures]
    trials = {"trials": (count := moments["status"].count)}
    user, stream = np.argwhere(system.stream_mask).T + 1
    streams = {"user": user, "stream": stream}

    by_stream = _means(BY_STREAM, moments["streams"])
    ratio, ratio_error = sinr_ratio(moments["ratio"], by_stream["sinr"], system)
    summary = _means(STATUS, moments["status"]) | _means(BY_TRIAL, moments["trials"])
    by_user = _means(BY_USER, moments["users"])
    for part in point.parts_of("metric", rule):
        column, own = [plan.column_of(part)], totals[part]
        summary |= _means(column, own["metric"])
        if users := [_means(column, own[name]) for name in own if name.startswith("user ")]:
            by_user |= {name: np.concatenate([x[name] for x in users]) for name in users[0]}
    yield "summary", trials | summary | {"sinr_ratio": ratio, "sinr_ratio_se": ratio_error}
    yield "streams", streams | by_stream
    yield "users", {"user": np.arange(system.K) + 1} | by_user

    beamforming, ruling = (moments[name].sums.item() for name in ("design_seconds", "seconds"))
    times = {"beamforming_seconds": beamforming, "rule_seconds": ruling}
    yield "timing", trials | times | {"seconds_per_trial": (beamforming + ruling) / count}

    for part in point.parts_of("curve", rule):
        counts = totals[part]["errors"]
        ber = {"errors": counts.sums[:, 0], "bits": counts.sums[:, 1]}
        ber["ber"], ber["ber_se"] = ratio_of_means(counts)
        ber["ber_low"], ber["ber_high"] = ber_interval(counts)
        if model := totals[part].get("model"):
            ber["ber_model"], ber["ber_model_se"] = ratio_of_means(model)
        by_stream, in_all = (
            {name: x[which] for name, x in ber.items()} for which in (slice(-1), -1)
        )
        sending = by_stream["errors"][by_stream["bits"] > 0]
        spread = np.std(sending, ddof=1) if len(sending) > 1 else np.nan
        yield "ber", trials | part.keys | streams | by_stream
        yield "ber_summary", trials | part.keys | in_all | {"errors_std": spread}


def _means(names: Collection[str], moments: Moments) -> dict[str, np.ndarray]:
    means, errors = (x.reshape(len(names), -1) for x in (moments.means, moments.standard_errors))
    return dict(zip([*names, *(f"{name}_se" for name in names)], [*means, *errors], strict=True))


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
) -> Rows:
    totals: Totals = {}
    fingerprint = Fingerprint()
    keys = {rule: plan.row_keys(point, rule) for rule in ("none", *point.rules)}
    for some, holders in opened(inventory, point, trials):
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


def _kept_rows(plan: Plan, point: Point, part: Part, holders: Holders) -> Iterator[tuple]:
    def copied(name: str, names: Sequence[str], part: Part = part) -> Iterator[dict]:
        for rows in holders[part].rows(f"{part.name}/{name}"):
            yield part.keys | dict(zip(names, rows.reshape(len(rows), -1).T, strict=True))

    def with_metrics(name: str, names: Sequence[str], kind: str) -> Iterator[dict]:
        metrics = [each for each in point.parts_of(kind, part.rule) if each.metric]
        own = (copied(name, [plan.column_of(each)], each) for each in metrics)
        for pieces in zip(copied(name, names), *own, strict=True):
            yield {column: values for piece in pieces for column, values in piece.items()}

    systems = [point.cell.source.shape]
    if part.kind == "trace" and not part.metric:
        for row in with_metrics("traces", schema.trace_columns(systems), "trace"):
            yield "traces", row
    elif part.kind == "curve":
        for row in copied("errors", ("trial", "user", "stream", "errors")):
            yield "errors", row
    elif part.kind == "measures":
        for row in with_metrics("trials", schema.trial_columns(systems), "metric"):
            yield "trials", row
        for row in with_metrics("users", ("trial", "user", *BY_USER), "metric"):
            yield "user_trials", row


def review(plan: Plan, round_: int) -> None:
    inventory, enough = Inventory(plan), []
    for number, (point, trials) in enumerate(zip(plan.points, inventory.trials, strict=True)):
        if point.may_end_early and point.has_reached(round_, trials):
            totals: Totals = {}
            for _, holders in opened(inventory, point, trials):
                add(totals, holders)
            enough += [number] * has_enough(plan, point, totals)
    write_json(plan.folder / review_file(plan, round_), enough)


def has_enough(plan: Plan, point: Point, totals: Totals) -> bool:
    """Every rule and curve of the point must meet every condition."""
    for rule in point.rules:
        for table, row in mean_rows(plan, point, rule, totals):
            if table == "ber_summary" and row["errors"] < (point.min_errors or 0):
                return False
            for column, share in point.precision if table in ("summary", "ber_summary") else ():
                if column in row and not _is_precise(row, column, share):
                    return False
    return True


def _is_precise(row: dict[str, Any], column: str, share: float) -> bool:
    if column == "ber":
        half = np.fmax(row["ber_high"] - row["ber"], row["ber"] - row["ber_low"])
    else:
        half = reach(row[f"{column}_se"], row["trials"])
    return bool(half <= share * abs(row[column]))
