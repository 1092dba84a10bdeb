"""The number that a row stands for, with its 95% interval: from the tables, or from its trials."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from fairstream.engine.estimates import FEWEST_TRIALS, mean_interval
from fairstream.errors import FairstreamError
from fairstream.model.system import System
from fairstream.results import statistics
from fairstream.results.statistics import Gap, Observations, Row
from fairstream.results.stored import StoredResults
from fairstream.storage.columns import SHARES, SINRS, STATUS, compared
from fairstream.storage.schema import CURVE, KEYS, stream_keys
from fairstream.study.figure_keys import TableKeys
from fairstream.study.grid import EXTRA_KEYS, USER_RATE
from fairstream.study.selection import Selection, select
from fairstream.transmission.modulation import Modulation
from fairstream.values import nearest

INTERVAL = ["y", "low", "high", "unreliable"]
_MOST_STEPS = 100  # of a history
Side = tuple[StoredResults, Row]


def means(results: StoredResults, rows: pd.DataFrame, column: str, table: str) -> pd.DataFrame:
    """INTERVAL, the `se` and the `trials` that count, from the tables alone."""
    if of_user := results.grid.of_one_user(column):
        name, user = of_user
        return means(results, rows.assign(user=user), _column_of(name), "users")
    run_keys = results.grid.keys
    keys = [*run_keys, *EXTRA_KEYS[table]]
    names = {column: "y"} | {f"{column}_{end}": end for end in ("se", "low", "high", "unreliable")}
    names[f"{_metric_of(results, column)}_trials"] = "unmasked"
    stored = getattr(results, table).reindex(columns=[*keys, *names]).rename(columns=names)
    stored = stored.astype(dict.fromkeys(names.values(), float))
    counts = results.summary.trials
    if column not in STATUS:
        counts = np.rint(counts * (1 - results.summary.failed))
    found = rows[keys].infer_objects().merge(stored, "left", keys)
    found = found.merge(results.summary[run_keys].assign(trials=counts), "left", run_keys)
    found["trials"] = found.pop("unmasked").fillna(found.trials)
    low, high = map(pd.Series, mean_interval(column, found.y, found.se, found.trials))
    if column not in ("ber", *SHARES):  # released formats have no skewness, and no bias of a ratio
        is_rough = (found.trials < FEWEST_TRIALS) | (column == "sinr_ratio")
        found = found.fillna({"unreliable": (is_rough & (found.se > 0)).astype(float)})
    found = found.fillna({"low": low, "high": high}).assign(unreliable=found.unreliable == 1)
    if results.has_correlated_trials:
        is_open = [results.source_of(row).is_correlated for row in found.to_dict("records")]
        found.loc[is_open, ["low", "high"]] = np.nan
    return found.drop(columns=keys).set_axis(rows.index)


def _metric_of(results: StoredResults, column: str) -> str:
    """NAME, for `sum_NAME` and `min_NAME`."""
    metrics = results.grid.methods.get("metrics", {}).values()
    return next((x["column"] for x in metrics if column in x.get("over_users", ())), column)


def _column_of(quantity: str) -> str:
    """In the tables of users."""
    return "rate" if quantity == USER_RATE else quantity


def sample_of(results: StoredResults, metric: str, row: Row) -> Observations:
    """`metric` is `ber`, `sinr_ratio`, `errors_std` or a column of `trials`."""
    return _of_all_runs(results, row, lambda run: _observed(run, metric, row, results))


def _of_all_runs(
    results: StoredResults, row: Row, observe: Callable[[StoredResults], Observations]
) -> Observations:
    found = {run.provenance["seed"]: observe(run) for run in results.runs_of(row)}
    first, *others = found.values()
    values = np.concatenate([x.values for x in found.values()]) if others else first.values
    seeds = tuple((seed, len(each.values)) for seed, each in found.items())
    is_correlated = results.source_of(row).is_correlated
    return first._replace(values=values, seeds=seeds, is_correlated=is_correlated)


def have_same_channels(first: Side, second: Side) -> bool:
    """In all trials that both have, and there are some."""
    a, b = ({x.provenance["seed"]: x for x in run.runs_of(row)} for run, row in (first, second))
    seeds = a.keys() & b.keys()
    return bool(seeds) and all(_are_alike((a[x], first[1]), (b[x], second[1])) for x in seeds)


def _are_alike(first: Side, second: Side) -> bool:
    a, b = (run.source_of(row) for run, row in (first, second))
    if first[0] is second[0] and a is b:  # the run has checked that
        return True
    if a.channel == b.channel:
        return first[0].recorded_inputs(first[1]).agrees_with(second[0].recorded_inputs(second[1]))
    # A sweep of the channel's keys changes the same fading.
    fadings = {
        (x.system, x.samples, x.content, x.channel.method_keys()["model"].partition("(")[0])
        for x in (a, b)
    }
    return len(fadings) == 1


def gap_of(first: Observations, second: Observations, is_paired: bool) -> Gap:
    if is_paired:
        return statistics.difference(first, second) | {"paired": True}
    gap = statistics.unpaired(statistics.summed_up(first), statistics.summed_up(second))
    return gap | {"paired": False, "failed": sum((~x.valid).sum() for x in (first, second))}


def _observed(results: StoredResults, metric: str, row: Row, whole: StoredResults) -> Observations:
    """In one folder. `whole` may pool it with others."""
    trials = results.by_trial("trials")
    derived = "ber", "sinr_ratio", "errors_std"
    metrics = [*derived, *(name for name in trials.columns if name not in KEYS)]
    if metric not in metrics:
        raise FairstreamError(f"unknown metric {metric!r}. {nearest(metric, metrics)}")
    [values] = trials.read(row, "dead_streams" if metric in derived else metric)
    if not len(values):
        raise FairstreamError(
            f"{row['experiment']} did not save its trials: it needs save_trials: true"
        )
    if metric == "ber":
        return Observations(_errors_and_bits(results, row, values), statistics.share)
    if metric == "errors_std":
        has_failed = np.isnan(values[:, None])
        streams = select(whole.grid, whole.ber, **{x: row[x] for x in (*whole.grid.keys, *CURVE)})
        errors = np.where(has_failed, np.nan, _errors_by_stream(results, row, streams, len(values)))
        return Observations(errors, statistics.errors_std)
    if metric == "sinr_ratio":
        system = System.parse(row["system"])
        return Observations(
            _sinrs(results, row, system), partial(statistics.sinr_ratio, system=system)
        )
    if metric in SHARES and metric in STATUS:  # each trial has 0 or 1
        return Observations(1 - values[:, None], partial(statistics.share_below, limit=0.5))
    return Observations(values[:, None], statistics.mean)


def _errors_and_bits(results: StoredResults, row: Row, dead_streams: np.ndarray) -> np.ndarray:
    source = results.source_of(row)
    live = np.rint((1 - dead_streams) * source.shape.stream_mask.sum() * source.samples)
    symbols = results.study["experiments"][row["experiment"]]["ber"]["symbols"]
    trial, errors = results.by_trial("errors").read(row, "trial", "errors")
    bits = live * symbols * Modulation(row["modulation"]).bits
    return np.stack([np.bincount(trial.astype(int), errors, len(bits)), bits], axis=1)


def _errors_by_stream(
    results: StoredResults, row: Row, streams: pd.DataFrame, trials: int
) -> np.ndarray:
    columns = "trial", "user", "stream", "errors"
    trial, user, stream, errors = results.by_trial("errors").read(row, *columns)
    found: list[np.ndarray] = [np.empty((trials, 0))]
    for each in streams.query("bits > 0").itertuples():
        own = (user == each.user) & (stream == each.stream)
        found.append(np.bincount(trial[own].astype(int), errors[own], trials))
    return np.column_stack(found)


def _sinrs(results: StoredResults, row: Row, system: System) -> np.ndarray:
    users = [
        results.by_trial("trials").read(row, *(f"sinr_{k}_{l + 1}" for l in range(user.d)))
        for k, user in enumerate(system.users, start=1)
    ]
    return np.concatenate([*users, *(compared(x, x > 0) for x in users if len(x) > 1)]).T


class Estimator:
    """Of the quantities of a figure or a table."""

    def __init__(self, results: StoredResults, selection: Selection) -> None:
        self._results, self._selection, self._view = results, selection, selection.view
        self._is_by_trial = cache(self._has_trials)

    def of(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows with INTERVAL."""
        parts = []
        for quantity, part in rows.groupby("quantity", sort=False):
            if self._view.relative_to or self._view.is_distribution or quantity == USER_RATE:
                found = map(self._from_trials, part.to_dict("records"))
                parts.append(pd.DataFrame(found, part.index, INTERVAL))
            else:
                table = self._selection.table_of(quantity)
                parts.append(means(self._results, part, quantity, table))
        return rows.join(pd.concat(parts))

    def as_shown(self, points: pd.DataFrame, ends: Sequence[str] = INTERVAL[:3]) -> pd.DataFrame:
        """In decibels, if the view says so."""
        if not self._view.is_in_db:
            return points
        shown = points.assign(**{name: decibels(points[name]) for name in ends})
        if "low" in ends:  # an interval that reaches 0 has no lower end
            is_open = (points.low <= 0) & (points.y > 0)
            shown["low"] = shown.low.mask(is_open, -np.inf)
            shown["unreliable"] = points.unreliable.astype(bool) | is_open
        return shown

    def is_paired(self, row: Row) -> bool:
        """Whether the row's number has a value for each trial."""
        return self._results.keeps_trials(row) and self._is_by_trial(row["quantity"])

    def _has_trials(self, quantity: str) -> bool:
        grid = self._selection.grid
        is_whole = self._selection.table_of(quantity) in ("summary", "ber_summary")
        is_kept = is_whole and quantity in ("ber", *grid.measured("trials"))
        is_finer = quantity in SINRS or grid.of_one_user(quantity) is not None
        return is_kept or is_finer or _is_by_user(self._results, quantity)

    def share_channels(self, a: Row, b: Row) -> bool:
        return have_same_channels((self._results, a), (self._results, b))

    def gap(self, a: Row, b: Row) -> Gap:
        """a − b, paired if it can be. Shared channels make the unpaired interval cautious."""
        if self.is_paired(a) and self.is_paired(b):
            return gap_of(self.sample(a), self.sample(b), self.share_channels(a, b))
        return statistics.unpaired(a, b)

    def sample(self, row: Row) -> Observations:
        return _of_all_runs(self._results, row, partial(self._sample_in, row))

    def _sample_in(self, row: Row, run: StoredResults) -> Observations:
        quantity, view = row["quantity"], self._view
        values = _of_streams(run, row) if quantity in SINRS else _of_users(run, row)
        if values is None:
            if not view.is_distribution:
                return _observed(run, quantity, row, self._results)
            values = run.by_trial("trials").read(row, quantity).T
        limit = 10 ** (view.below / 10) if view.db and view.below is not None else view.below
        return _summed_up(values, view.percentile, limit)

    def _from_trials(self, row: Row) -> tuple:
        if not self._view.relative_to:
            return self.sample(row).estimate()[: len(INTERVAL)]
        reference = {**row, **row["reference"]}
        sides = self.sample(row), self.sample(reference), self.share_channels(row, reference)
        if not self._view.is_ratio:
            gap = gap_of(*sides)
            return gap["difference"], gap["low"], gap["high"], gap["unreliable"]
        *numbers, unreliable = statistics.ratio(*sides)[: len(INTERVAL)]
        if self._view.relative == "percent":
            numbers = [100 * (each - 1) for each in numbers]
        return *numbers, unreliable


def decibels(values: Any) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(values.astype(float))


def _of_users(run: StoredResults, row: Row) -> np.ndarray | None:
    """[trial, user], if the row's quantity has a value for each user."""
    of_one = run.grid.of_one_user(row["quantity"])
    quantity, user = of_one or (row["quantity"], row.get("user"))
    if not of_one and not _is_by_user(run, quantity):
        return None
    [values] = run.by_trial("user_trials").read(row, _column_of(quantity))
    if not of_one and quantity != USER_RATE and np.isnan(values).all():  # only other rows have them
        return None
    values = values.reshape(-1, System.parse(row["system"]).K)
    return values[:, int(user) - 1 : int(user)] if user is not None and pd.notna(user) else values


def _of_streams(run: StoredResults, row: Row) -> np.ndarray:
    """[trial, stream], for the streams that the row stands for."""
    streams = pd.DataFrame(stream_keys(System.parse(row["system"])))
    for key in streams:
        if pd.notna(row.get(key)):
            streams = streams[streams[key] == row[key]]
    columns = (f"{row['quantity']}_{user}_{stream}" for user, stream in streams.to_numpy())
    return run.by_trial("trials").read(row, *columns).T


def estimated(
    results: StoredResults, metric: str, *experiments: str
) -> tuple[pd.DataFrame, Estimator]:
    """The rows of these experiments, or of all that have the metric, with its INTERVAL."""
    view = TableKeys.of({"value": metric, "from": experiments or None})
    selection = Selection(results.grid, view)
    estimator = Estimator(results, selection)
    return estimator.of(selection.rows), estimator


def _summed_up(
    values: np.ndarray, percent: float | None, below: float | None = None
) -> Observations:
    statistic: Callable[[np.ndarray], statistics.Estimate] = statistics.mean
    if percent is not None:
        statistic = partial(statistics.percentile, percent=percent)
    elif below is not None:
        statistic = partial(statistics.share_below, limit=below)
    return Observations(values, statistic, is_pooled=True)


def _is_by_user(results: StoredResults, quantity: str) -> bool:
    """Whether it is the users' rate, or a metric that gave a value for each user."""
    metrics = results.grid.methods.get("metrics", {}).values()
    if any(metric["column"] == quantity for metric in metrics):
        return quantity in results.users and results.users[quantity].notna().any()
    return quantity == USER_RATE


def histories(
    results: StoredResults, rows: pd.DataFrame, x: str, percent: float | None
) -> list[pd.DataFrame]:
    """For each row, the mean or a percentile of the traced trials. One that has stopped stays."""
    for quantity in rows.quantity.unique():
        if percent is not None and _is_by_user(results, quantity):
            raise FairstreamError(
                f"x: {x} cannot show a percentile of {quantity}, since traces keep only its mean "
                "over the users. Leave out percentile, or compute it in the metric."
            )
    records = rows.to_dict("records")
    lasts = [
        max(run.by_trial("traces").read(row, "step").max(initial=0) for run in results.runs_of(row))
        for row in records
    ]
    if x == "iteration":
        return [_history(results, row, max(lasts), 1, percent) for row in records]
    each = zip(records, lasts, _seconds_per_step(results, rows), strict=True)
    return [_history(results, row, last, unit, percent) for row, last, unit in each]


def _history(
    results: StoredResults, row: Row, last: float, unit: float, percent: float | None
) -> pd.DataFrame:
    spread = np.linspace(0, last, _MOST_STEPS + 1), np.geomspace(1, max(last, 1), _MOST_STEPS // 2)
    steps = np.unique(np.concatenate(spread).round().astype(int))
    traces: list[Any] = []
    for run in results.runs_of(row):
        trials, values = run.by_trial("traces").read(row, "trial", row["quantity"])
        traces += np.split(values, np.flatnonzero(np.diff(trials)) + 1) if len(values) else []
    traces = traces or [[np.nan]]
    held = np.array([np.take(trace, steps, mode="clip") for trace in traces])
    found = [_summed_up(at[:, None], percent).estimate()[: len(INTERVAL)] for at in held.T]
    history = pd.DataFrame(found, columns=INTERVAL).assign(x=steps * unit)
    if results.source_of(row).is_correlated:
        history[["low", "high"]] = np.nan
    return history.assign(y=history.y.mask(history.x.isna()))


def _seconds_per_step(results: StoredResults, rows: pd.DataFrame) -> pd.Series:
    """The algorithm's mean. Any of its rules' rows has it."""
    keys = list(results.grid.places[0])
    rules = results.summary.drop_duplicates(keys)[[*keys, "fairness"]]
    rows = rows.assign(fairness=rows[keys].merge(rules, "left").fairness.to_numpy())
    seconds = means(results, rows, "beamforming_seconds", "timing").y
    trials, steps = (means(results, rows, name, "summary").y for name in ("trials", "iterations"))
    return seconds / (trials * steps.clip(lower=1))
