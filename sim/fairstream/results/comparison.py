"""Differences between rows, ranks, crossings of a BER, and what moved between two runs."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import pandas as pd

from fairstream.engine.publish import changes, keys_of
from fairstream.errors import FairstreamError
from fairstream.results import statistics
from fairstream.results.caveats import Caveats
from fairstream.results.estimator import Side, gap_of, have_same_channels, means, sample_of
from fairstream.results.statistics import Gap, Observations, Row
from fairstream.results.stored import StoredResults
from fairstream.solvers.stops import NO_STOP
from fairstream.storage.schema import CURVE, KEYS
from fairstream.study.grid import ALL_KEYS, FOLDER, points
from fairstream.study.selection import only_row, select
from fairstream.values import choice, nearest

_PLACES = "experiment", FOLDER
_GAP = ["difference", "difference_se", "low", "high"]


class Move(NamedTuple):
    """A number that differs between two runs: its line of the answer, and its row in each."""

    line: dict[str, Any]
    old: Row
    new: Row


def compare(metric: str, first: Side, second: Side, where: dict[str, Any]) -> pd.DataFrame:
    """Each side is a run, and the keys that pick its rows."""
    (results, a), (other, b) = first, second
    are_keys = isinstance(a, dict) and isinstance(b, dict) and a.keys() == b.keys()
    if not are_keys or not (a or other is not results):
        raise FairstreamError('give both sides by the same keys, as in {"algorithm": "dia"}')
    apart = {results.grid.key_of(key) for key in a}
    tables = [_rows(run, metric, where | dict(side)) for run, side in (first, second)]
    keys = [key for key in ALL_KEYS if key in tables[0] and key in tables[1]]
    shared = [key for key in keys if key not in apart]
    for table in tables:  # a label or a parameter may fit several rows
        for _, rivals in table[table.duplicated(shared, keep=False)].groupby(shared):
            only_row(rivals, keys)
    are_apart = bool(apart & {*_PLACES}) or other is not results
    for loose in _loose_keys(tables[0], tables[1], shared, are_apart):
        on = [key for key in shared if key not in loose]
        numbered = [x[on].assign(number=range(len(x))) for x in tables]
        pairs = numbered[0].merge(numbered[1], on=on)
        if len(pairs):
            break
    else:
        raise FairstreamError(f"{a} and {b} have no rows that agree in the other keys")

    ones, twos = (x.filter([*ALL_KEYS, "power_dbm"]).to_dict("records") for x in tables)
    caveats, rows = (Caveats(results), Caveats(other)), []
    for i, j in zip(pairs.number_x, pairs.number_y, strict=True):
        one, two = ones[i], twos[j]
        gap = _gap(metric, (results, one), (other, two))
        both = caveats[0].with_facts([one]) + caveats[1].with_facts([two])
        said = " ".join(each.text for each in caveats[0].of(both, metric, gap["paired"]))
        rows.append(one | {f"{key}_b": two[key] for key in loose} | gap | {"caveat": said})
    shown = [*_with_power(shared, tables[0]), *(f"{key}_b" for key in loose)]
    numbers = ["trials", "failed", "a", "b", *_GAP, "unreliable", "caveat", "paired"]
    return pd.DataFrame(rows)[[*shown, *numbers]]


def _loose_keys(
    a: pd.DataFrame, b: pd.DataFrame, keys: list[str], are_apart: bool
) -> Iterator[list[str]]:
    """The keys in which two rows may differ, the strictest choice first.

    Where the sides `are_apart` as two experiments or folders, a side's only value of a key is part
    of what it stands for.
    """
    yield []
    sets = {key: ({*a[key]}, {*b[key]}) for key in keys if key not in (*_PLACES, "snr_db")}
    disjoint = {key: sides for key, sides in sets.items() if not sides[0] & sides[1]}
    loose = [key for key, sides in disjoint.items() if key == "stop" and {NO_STOP} in sides]
    if are_apart:
        loose = [key for key, sides in disjoint.items() if min(map(len, sides)) == 1]
    for count in range(len(_PLACES) + 1):
        yield [key for key in keys if key in (*loose, *_PLACES[:count])]


def _gap(metric: str, first: Side, second: Side) -> Gap:
    """Other channels need no saved trials, where the tables have the metric's interval."""
    sides, is_paired = (first, second), have_same_channels(first, second)
    has_means = all(metric == "ber" or f"{metric}_se" in run.summary for run, _ in sides)
    if is_paired or not has_means or all(run.keeps_trials(row) for run, row in sides):
        return gap_of(*_samples(metric, first, second), is_paired)
    table = "ber_summary" if metric == "ber" else "summary"
    a, b = (means(run, pd.DataFrame([row]), metric, table).iloc[0] for run, row in sides)
    ran = (means(run, pd.DataFrame([row]), "trials", "summary").y.item() for run, row in sides)
    failed = round(sum(ran) - a.trials - b.trials)
    return statistics.unpaired(a, b) | {"paired": False, "failed": failed}


def rank(
    results: StoredResults, metric: str, by: str | Sequence[str], best: str | None, where: Row
) -> pd.DataFrame:
    rows = _rows(results, metric, where)
    keys = [key for key in ALL_KEYS if key in rows]
    if isinstance(by, str):
        by = [by]
    named = [results.grid.key_of(key) for key in by]
    by = list(dict.fromkeys(choice("key", key, keys) for key in named))
    known = [name for name in results.columns_of("trials") if f"{name}_se" in results.summary]
    if metric not in ("ber", *known):
        raise FairstreamError(f"cannot rank by {metric!r}. {nearest(metric, ['ber', *known])}")
    end = choice("best", best or results.terms.term(metric).best or "high", ("high", "low"))
    others = [key for key in keys if key not in by]
    shown = [*_with_power(others, rows), *by]

    @lru_cache(maxsize=2)
    def sample(*values: Any) -> Observations:
        return sample_of(results, metric, dict(zip(keys, values, strict=True)))

    def gap(a: Row, b: Row) -> Gap:
        first, second = (sample(*(row[key] for key in keys)) for row in (a, b))
        return gap_of(first, second, have_same_channels((results, a), (results, b)))

    found, caveats = [], Caveats(results)
    for rivals in points(rows[shown].assign(y=rows[metric]), others):
        said = " ".join(each.text for each in caveats.of(rivals, metric))
        found += [row | {"caveat": said} for row in statistics.standings(rivals, gap, end)]
    columns = [*shown, "rank", "y", "trials", *_GAP, "p", "tied", "unreliable", "caveat", "paired"]
    return pd.DataFrame(found)[columns].rename(columns={"y": metric})


def snr_at(results: StoredResults, target: float, where: Row) -> pd.DataFrame:
    table = _rows(results, "ber", where)
    keys = [key for key in ALL_KEYS if key in table and key != "snr_db"]
    rows = []
    for values, curve in table.groupby(keys, sort=False):
        found, low, high = statistics.crossing(curve.sort_values("snr_db"), target)
        noise_dbm = (curve.power_dbm - curve.snr_db).iloc[0]
        rows.append([*values, found, low, high, found + noise_dbm])
    names = [*keys, "snr_db", "low", "high"]
    return pd.DataFrame(rows, columns=[*names, "power_dbm"])[_with_power(names, table)]


def diff(after: StoredResults, before: StoredResults) -> pd.DataFrame:
    lines: list[dict] = []
    # By metric, since the tables are read a column at a time.
    moved: dict[str, list[Move]] = defaultdict(list)
    for old, new, metrics in changes(before.published.rows, after.published.rows):
        if old and new:
            for metric in metrics:
                lines.append(keys_of(new) | {"change": "moved", "metric": metric})
                moved[metric].append(Move(lines[-1], old, new))
        else:
            row = old or new or {}
            metric = "ber" if "ber" in row else "sum_rate"
            change, side = ("came", "after") if new else ("went", "before")
            lines.append(keys_of(row) | {"change": change, "metric": metric, side: row[metric]})
    for metric, moves in moved.items():
        _add_differences(metric, moves, after, before)
    numbers, flags = ["before", "after", "difference", "low", "high"], ["paired", "unreliable"]
    table = pd.DataFrame(lines, columns=[*KEYS, *CURVE, "change", "metric", *numbers, *flags])
    return table.astype(dict.fromkeys(numbers, float) | dict.fromkeys(flags, "boolean"))


def _add_differences(
    metric: str, moves: list[Move], after: StoredResults, before: StoredResults
) -> None:
    unpaired = []
    for move in moves:
        line, old, new = move
        sides = (after, new), (before, old)
        is_paired = all(run.keeps_trials(row) for run, row in sides) and have_same_channels(*sides)
        line |= {"before": old[metric], "after": new[metric], "paired": is_paired}
        if metric == "trials":
            line["difference"] = new[metric] - old[metric]
        elif is_paired:
            line |= statistics.difference(*_samples(metric, *sides))
        else:
            unpaired.append(move)
    if not unpaired:
        return
    table = "ber_summary" if metric == "ber" else "summary"
    now = means(after, pd.DataFrame([move.new for move in unpaired]), metric, table)
    then = means(before, pd.DataFrame([move.old for move in unpaired]), metric, table)
    for move, a, b in zip(unpaired, now.to_dict("records"), then.to_dict("records"), strict=True):
        move.line.update(statistics.unpaired(a, b))


def _rows(results: StoredResults, metric: str, where: Row) -> pd.DataFrame:
    table = results.ber_summary if metric in ("ber", "errors_std") else results.summary
    if table.empty:
        raise FairstreamError("the study counted no bit errors: it needs ber: true")
    rows = select(results.grid, table, **where)
    for key, described in results.grid.methods.get("metrics", {}).items():
        if metric in (described["column"], *described.get("over_users", ())):
            places = rows.filter(_PLACES).to_dict("records")
            rows = rows[[described["column"] in results.grid.metrics_of(x) for x in places]]
            if rows.empty:
                experiment = places[0]["experiment"]
                raise FairstreamError(f"this needs metrics: {key} in the experiment {experiment}")
    return rows


def _with_power(keys: list[str], table: pd.DataFrame) -> list[str]:
    """With `power_dbm`, where the rows' SNR was given as that."""
    return [*keys, "power_dbm"] if "snr_db" in keys and table.power_dbm.notna().any() else keys


def _samples(metric: str, first: Side, second: Side) -> tuple[Observations, Observations]:
    return sample_of(first[0], metric, first[1]), sample_of(second[0], metric, second[1])
