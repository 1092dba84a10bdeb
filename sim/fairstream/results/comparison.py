"""Differences between rows, ranks, crossings of a BER, and what moved between two runs."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairstream.engine.publish import changes, keys_of
from fairstream.errors import FairstreamError
from fairstream.results import statistics
from fairstream.results.caveats import Caveats
from fairstream.results.estimator import means, sample_of
from fairstream.results.statistics import Gap, Row
from fairstream.results.stored import StoredResults
from fairstream.storage.schema import CURVE, KEYS
from fairstream.study.grid import points
from fairstream.study.selection import only_row, select
from fairstream.values import choice, nearest

Side = tuple[StoredResults, Row]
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
    if "system" in apart:
        raise FairstreamError("different systems share no channels, so they cannot be paired")
    if results.provenance["seed"] != other.provenance["seed"]:
        raise FairstreamError("runs of different seeds share no channels. diff() compares them.")
    tables = [_rows(run, metric, where | dict(side)) for run, side in (first, second)]
    keys = [key for key in KEYS | CURVE if key in tables[0]]
    shared, rows = [key for key in keys if key not in apart], []
    for table in tables:  # a label or a parameter may fit several rows
        for _, rivals in table[table.duplicated(shared, keep=False)].groupby(shared):
            only_row(rivals, keys)
    shown, caveats = _with_power(shared, tables[0]), (Caveats(results), Caveats(other))
    pairs = tables[0][list({*keys, *shown})].merge(tables[1][keys], on=shared, suffixes=("", " b"))
    for pair in pairs.to_dict("records"):
        one, two = ({key: pair.get(key + end, pair[key]) for key in keys} for end in ("", " b"))
        # A sweep of the channel's keys changes the same fading, and stays paired.
        if "channel" not in apart and not _have_same_channels((results, one), (other, two)):
            raise FairstreamError(
                f"{one['algorithm']} and {two['algorithm']} ran on different channels in "
                f"{one['experiment']}, so they cannot be paired. diff() compares two such runs."
            )
        gap = _paired(metric, (results, one), (other, two))
        both = caveats[0].with_facts([one]) + caveats[1].with_facts([two])
        said = " ".join(each.text for each in caveats[0].of(both, metric, is_paired=True))
        rows.append(pair | gap | {"caveat": said})
    if not rows:
        raise FairstreamError(f"{a} and {b} have no rows that agree in the other keys")
    return pd.DataFrame(rows)[[*shown, "trials", "failed", "a", "b", *_GAP, "unreliable", "caveat"]]


def rank(
    results: StoredResults, metric: str, by: str | Sequence[str], best: str | None, where: Row
) -> pd.DataFrame:
    rows = _rows(results, metric, where)
    keys = [key for key in KEYS | CURVE if key in rows]
    if isinstance(by, str):
        by = [by]
    named = [results.grid.key_of(key) for key in by]
    by = list(dict.fromkeys(choice("key", key, keys) for key in named))
    known = [name for name in results.by_trial("trials").columns if f"{name}_se" in results.summary]
    if metric not in ("ber", *known):
        raise FairstreamError(f"cannot rank by {metric!r}. {nearest(metric, ['ber', *known])}")
    end = choice("best", best or results.terms.term(metric).best or "high", ("high", "low"))
    others = [key for key in keys if key not in by]
    shown = [*_with_power(others, rows), *by]

    @lru_cache(maxsize=2)
    def sample(*values: Any) -> statistics.Observations:
        return sample_of(results, metric, dict(zip(keys, values, strict=True)))

    def gap(a: Row, b: Row) -> Gap:
        return statistics.difference(*(sample(*(row[key] for key in keys)) for row in (a, b)))

    found, caveats = [], Caveats(results)
    for rivals in points(rows[shown].assign(y=rows[metric]), others):
        said = " ".join(each.text for each in caveats.of(rivals, metric))
        found += [row | {"caveat": said} for row in statistics.standings(rivals, gap, end)]
    columns = [*shown, "rank", "y", "trials", *_GAP, "p", "tied", "unreliable", "caveat"]
    return pd.DataFrame(found)[columns].rename(columns={"y": metric})


def snr_at(results: StoredResults, target: float, where: Row) -> pd.DataFrame:
    table, keys = _rows(results, "ber", where), [key for key in KEYS | CURVE if key != "snr_db"]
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
        kept = (run.study["experiments"][row["experiment"]]["save_trials"] for run, row in sides)
        is_paired = all(kept) and _have_same_channels(*sides)
        line |= {"before": old[metric], "after": new[metric], "paired": is_paired}
        if metric == "trials":
            line["difference"] = new[metric] - old[metric]
        elif is_paired:
            line |= _paired(metric, *sides)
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
    return select(results.grid, table, **where)


def _with_power(keys: list[str], table: pd.DataFrame) -> list[str]:
    """With `power_dbm`, where the rows' SNR was given as that."""
    return [*keys, "power_dbm"] if "snr_db" in keys and table.power_dbm.notna().any() else keys


def _paired(metric: str, first: Side, second: Side) -> Gap:
    return statistics.difference(*(sample_of(run, metric, row) for run, row in (first, second)))


def _have_same_channels(first: Side, second: Side) -> bool:
    """By their fingerprints up to where both ended a shard, or else by their sources."""
    a, b = (run.recorded_inputs(row) for run, row in (first, second))
    if ends := a.fingerprints.keys() & b.fingerprints.keys():
        one, other = a.fingerprints[max(ends)], b.fingerprints[max(ends)]
        if one.agrees_with(other):
            return True
        has_projections = not np.isnan(one.projection + other.projection)
        rounds_alike = bool(a.processors) and a.processors == b.processors
        if has_projections or (rounds_alike and a.source["starts"] == b.source["starts"]):
            return False
    is_users = ".py:" in first[1]["channel"]
    keys = ("seed", "content", "code") if is_users else ("seed", "content")
    return all(a.source[key] == b.source[key] for key in (*keys, "samples"))
