"""Add up a point's shards into rows of the tables, and decide whether it has enough trials."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from fairstream.engine import estimates
from fairstream.engine.identity import Part, Source
from fairstream.engine.inventory import Inventory, review_file
from fairstream.engine.plan import Plan, Point
from fairstream.errors import FairstreamError
from fairstream.model.system import System
from fairstream.storage import schema, shards
from fairstream.storage.columns import BY_STREAM, BY_TRIAL, BY_USER, SHARES, STATUS
from fairstream.storage.files import write_json
from fairstream.storage.inputs import WHY_INPUTS_DIFFER, Fingerprint
from fairstream.storage.moments import Moments

Rows = Iterator[tuple[str, dict[str, Any]]]  # a table's name, and values by column
Totals = dict[Part, dict[str, Moments]]


def mean_rows(plan: Plan, point: Point, rule: str, totals: Totals) -> Rows:
    system, [measures] = point.cell.source.shape, point.parts_of("measures", rule)
    moments = totals[measures]
    count = moments["status"].count
    trials = {"trials": count}
    user, stream = np.argwhere(system.stream_mask).T + 1
    streams = {"user": user, "stream": stream}

    by_stream = _means(BY_STREAM, moments["streams"])
    summary = _means(STATUS, moments["status"]) | _means(BY_TRIAL, moments["trials"])
    by_user = _means(BY_USER, moments["users"])
    for part in point.parts_of("metric", rule):
        column, own = [plan.column_of(part)], totals[part]
        summary |= _means(column, own["metric"], is_users=True)
        users = [_means(column, own[x], is_users=True) for x in own if x.startswith("user ")]
        if users:
            by_user |= {name: np.concatenate([x[name] for x in users]) for name in users[0]}
    yield "summary", trials | summary | _sinr_ratio(moments["ratio"], by_stream["sinr"], system)
    yield "streams", streams | by_stream
    yield "users", {"user": np.arange(system.K) + 1} | by_user

    beamforming, ruling = (moments[name].sums.item() for name in ("design_seconds", "seconds"))
    times = {"beamforming_seconds": beamforming, "rule_seconds": ruling}
    yield "timing", trials | times | {"seconds_per_trial": (beamforming + ruling) / count}

    for part in point.parts_of("curve", rule):
        counts = totals[part]["errors"]
        ber = {"errors": counts.sums[:, 0], "bits": counts.sums[:, 1]}
        ber["ber"], ber["ber_se"] = estimates.ratio_of_means(counts)
        ber["ber_low"], ber["ber_high"] = estimates.share_interval(counts)
        if model := totals[part].get("model"):
            ber["ber_model"], ber["ber_model_se"] = estimates.ratio_of_means(model)
            ber["ber_model_unreliable"] = estimates.is_unreliable(model)[:, 0]
        else:  # a null would give pandas a column of objects, on which ~ goes wrong
            ber["ber_model_unreliable"] = np.zeros(len(counts.sums), bool)
        by_stream = {name: values[:-1] for name, values in ber.items()}
        in_all = {name: values[-1] for name, values in ber.items()}
        sending = by_stream["errors"][by_stream["bits"] > 0]
        spread = np.std(sending, ddof=1) if len(sending) > 1 else np.nan
        yield "ber", trials | part.keys | streams | by_stream
        yield "ber_summary", trials | part.keys | in_all | {"errors_std": spread}


def _means(
    names: Collection[str], moments: Moments, is_users: bool = False
) -> dict[str, np.ndarray]:
    unreliable = estimates.is_unreliable(moments)
    if is_users:  # a metric that is always 0, or always 1, may count an event that is yet to come
        unreliable |= (moments.squares == 0) & np.isin(moments.mean, [0, 1])
    ends = {"": moments.means, "_se": moments.standard_errors, "_unreliable": unreliable}
    return {
        name + end: own
        for end, values in ends.items()
        for name, own in zip(names, values.reshape(len(names), -1), strict=True)
    }


def _sinr_ratio(compared: Moments, sinrs: np.ndarray, system: System) -> dict[str, Any]:
    ratio = estimates.sinr_ratio(compared, sinrs, system)
    error = compared.standard_error(ratio.gradient[None])[0] if np.isfinite(ratio.value) else np.nan
    values = ratio.value, error, *estimates.ratio_interval(ratio, compared)
    ends = "", "_se", "_low", "_high", "_unreliable"
    return {f"sinr_ratio{end}": value for end, value in zip(ends, values, strict=True)}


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
            for table, row in _kept_rows(plan, point, part, some, holders):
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


def _kept_rows(plan: Plan, point: Point, part: Part, trials: range, holders: Holders) -> Rows:
    system = point.cell.source.shape
    if part.kind == "curve":
        for rows in holders[part].rows(part.name):
            yield "errors", part.keys | _named(("trial", "user", "stream", "errors"), rows)
    elif part.kind == "trace" and not part.metric:
        for rows, metrics in _with_metrics(plan, point, part, "trace", holders):
            yield "traces", _named(schema.trace_columns([system]), rows) | metrics
    elif part.kind == "measures":
        first = trials.start
        for rows, metrics in _with_metrics(plan, point, part, "metric", holders):
            yield from _trial_rows(system, first, rows, metrics)
            first += len(rows)


def _with_metrics(
    plan: Plan, point: Point, part: Part, kind: str, holders: Holders
) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
    """Some rows of the part at a time, with those of its rule's metrics by their column."""
    metrics = [each for each in point.parts_of(kind, part.rule) if each.metric]
    readers = [holders[each].rows(each.name) for each in (part, *metrics)]
    for rows, *of_metrics in zip(*readers, strict=True):
        yield rows, dict(zip(map(plan.column_of, metrics), of_metrics, strict=True))


def _trial_rows(
    system: System, first: int, rows: np.ndarray, metrics: dict[str, np.ndarray]
) -> Rows:
    """A shard has one row for each trial, which ends with the values of its users."""
    names, trial = schema.trial_columns([system]), np.arange(first, first + len(rows))
    by_trial = _named(names, rows[:, : len(names)])
    of_users = rows[:, len(names) :].reshape(len(rows), len(BY_USER), system.K)
    by_user = {name: of_users[:, column].ravel() for column, name in enumerate(BY_USER)}
    for name, values in metrics.items():
        by_trial[name], by_user[name] = values[:, 0], values[:, 1:].ravel()
    users = {"trial": trial.repeat(system.K), "user": np.tile(np.arange(system.K) + 1, len(rows))}
    yield "trials", {"trial": trial} | by_trial
    yield "user_trials", users | by_user


def _named(names: Sequence[str], rows: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(names, rows.T, strict=True))


def review(plan: Plan, round_: int) -> None:
    inventory, enough = Inventory(plan), []
    for number, (point, trials) in enumerate(zip(plan.points, inventory.trials, strict=True)):
        if point.may_end_early and point.has_reached(round_, trials):
            totals: Totals = {}
            for _, holders in opened(inventory, point, trials):
                add(totals, holders)
            if has_enough(plan, point, totals):
                enough.append(number)
    write_json(plan.folder / review_file(plan, round_), enough)


def has_enough(plan: Plan, point: Point, totals: Totals) -> bool:
    """Every rule and curve of the point must meet every condition."""
    for rule in point.rules:
        for table, row in mean_rows(plan, point, rule, totals):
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
