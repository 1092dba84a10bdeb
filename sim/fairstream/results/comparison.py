"""Differences between rows, ranks, and what moved between two runs.

Channels are drawn in up to 1,000 equal groups, so the work does not grow with the trials.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from fairstream.engine.estimates import CONFIDENCE, mean_ratio
from fairstream.engine.publish import (
    ABSOLUTE_ROUNDING,
    RELATIVE_ROUNDING,
    TABLES,
    changes,
    keys_of,
)
from fairstream.errors import FairstreamError
from fairstream.model.system import System
from fairstream.results.statistics import Row, between, difference, sample_of
from fairstream.results.stored import StoredResults, with_power
from fairstream.storage.columns import compared
from fairstream.storage.schema import CELL, CURVE, KEYS
from fairstream.study.selection import only_row, select
from fairstream.values import choice, nearest

Side = tuple[StoredResults, Row]
_GROUPS, _RESAMPLES = 1000, 1999


def resampled_difference(metric: str, first: Side, second: Side) -> dict[str, float]:
    """With the percentile interval. The same question always gets the same answer."""
    failed = [sample_of(results, "failed", row)[0] > 0 for results, row in (first, second)]
    shared = min(map(len, failed))
    sound = np.flatnonzero(~failed[0][:shared] & ~failed[1][:shared])
    groups = max(min(len(sound), _GROUPS), 1)
    draws = np.random.default_rng(0).integers(groups, size=(_RESAMPLES, groups))
    weights = np.array([np.ones(groups), *(np.bincount(x, minlength=groups) for x in draws)])

    def sums(by_trial: np.ndarray) -> np.ndarray:
        """Over the sound trials, and then over each resample."""
        return weights @ np.bincount(np.arange(len(sound)) % groups, by_trial[sound], groups)

    a, b = (RESAMPLED[metric](*side, sums) for side in (first, second))
    gaps = (a - b)[1:] if len(sound) > 1 else np.full(2, np.nan)
    low, high = np.quantile(gaps, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    gap = {"difference": a[0] - b[0], "difference_se": gaps.std(ddof=1), "low": low, "high": high}
    return {"trials": len(sound), "failed": shared - len(sound), "a": a[0], "b": b[0]} | gap


def _sinr_ratio(results: StoredResults, row: Row, sums: Callable) -> np.ndarray:
    users = []
    for k, user in enumerate(System.parse(row["system"]).users, start=1):
        sinr = results.by_trial("trials").read(row, *(f"sinr_{k}_{l + 1}" for l in range(user.d)))
        users.append([np.array([*map(sums, x)]) for x in (compared(sinr, sinr > 0), sinr)])
    return mean_ratio(users)


def _errors_std(results: StoredResults, row: Row, sums: Callable) -> np.ndarray:
    streams = select(results.grid, results.ber, **{key: row[key] for key in KEYS | CURVE})
    trial, user, stream, errors = results.by_trial("errors").read(
        row, "trial", "user", "stream", "errors"
    )
    totals = []
    for each in streams.query("bits > 0").itertuples():
        own = (user == each.user) & (stream == each.stream)
        totals.append(sums(np.bincount(trial[own].astype(int), errors[own], each.trials)))
    return np.std(totals, axis=0, ddof=1) if len(totals) > 1 else np.full(_RESAMPLES + 1, np.nan)


RESAMPLED = {"sinr_ratio": _sinr_ratio, "errors_std": _errors_std}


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
    tables = [
        select(run.grid, _table(run, metric), **where | dict(x)) for run, x in (first, second)
    ]
    keys = [key for key in KEYS | CURVE if key in tables[0]]
    shared, rows = [key for key in keys if key not in apart], []
    for table in tables:  # a label or a parameter may fit several rows
        for _, rivals in table[table.duplicated(shared, keep=False)].groupby(shared):
            only_row(rivals, keys)
    shown = with_power(shared, tables[0])
    pairs = tables[0][list({*keys, *shown})].merge(tables[1][keys], on=shared, suffixes=("", " b"))
    for pair in pairs.to_dict("records"):
        one, two = ({key: pair.get(key + end, pair[key]) for key in keys} for end in ("", " b"))
        # A sweep of the channel's keys changes the same fading, and stays paired.
        if "channel" not in apart and not have_same_channels((results, one), (other, two)):
            raise FairstreamError(
                f"{one['algorithm']} and {two['algorithm']} ran on different channels in "
                f"{one['experiment']}, so they cannot be paired. diff() compares two such runs."
            )
        gap = paired_difference(metric, (results, one), (other, two))
        rows.append({key: pair[key] for key in shown} | gap)
    if not rows:
        raise FairstreamError(f"{a} and {b} have no rows that agree in the other keys")
    return pd.DataFrame(rows)


def have_same_channels(first: Side, second: Side) -> bool:
    """By their fingerprints up to where both ended a shard, or else by their sources."""
    a, b = (run.recorded_inputs[tuple(row[key] for key in CELL)] for run, row in (first, second))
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
    return all(a.source[key] == b.source[key] for key in keys)


def paired_difference(metric: str, first: Side, second: Side) -> dict[str, float]:
    if metric in RESAMPLED:
        return resampled_difference(metric, first, second)
    return difference(*(sample_of(results, metric, row) for results, row in (first, second)))


def _table(results: StoredResults, metric: str) -> pd.DataFrame:
    table = results.ber_summary if metric in ("ber", "errors_std") else results.summary
    if table.empty:
        raise FairstreamError("the study counted no bit errors: it needs ber: true")
    return table


LEVEL = 1 - CONFIDENCE
_SHOWN = "trials", "difference", "difference_se", "low", "high", "p", "tied"
Gap = Mapping[str, float]  # as `difference` gives it


def rank(
    results: StoredResults, metric: str, by: str | Sequence[str], best: str | None, where: Row
) -> pd.DataFrame:
    table = results.ber_summary if metric == "ber" else results.summary
    if table.empty:
        raise FairstreamError("the study counted no bit errors: it needs ber: true")
    keys = [key for key in KEYS | CURVE if key in table]
    named = (results.grid.key_of(key) for key in ([by] if isinstance(by, str) else by))
    by = list(dict.fromkeys(choice("key", key, keys) for key in named))
    known = [name for name in results.by_trial("trials").columns if f"{name}_se" in results.summary]
    if metric not in ("ber", *known):
        raise FairstreamError(f"cannot rank by {metric!r}. {nearest(metric, ['ber', *known])}")
    best = choice("best", best or results.terms.term(metric).best or "high", ("high", "low"))
    others = [key for key in keys if key not in by]
    rows = select(results.grid, table, **where)
    shown = [*with_power(others, rows), *by]
    rows = rows[[*shown, metric]].rename(columns={metric: "y"})

    @lru_cache(maxsize=2)
    def sample(*values: Any) -> np.ndarray:
        return sample_of(results, metric, dict(zip(keys, values, strict=True)))

    def gap(a: Row, b: Row) -> Gap:
        return difference(*(sample(*(row[key] for key in keys)) for row in (a, b)))

    found = pd.DataFrame(row for each in points(rows, others) for row in standings(each, gap, best))
    return found[[*shown, "rank", "y", *_SHOWN]].rename(columns={"y": metric})


def points(rows: pd.DataFrame, keys: Sequence[str]) -> Iterator[list[dict[str, Any]]]:
    """The rows that agree in these keys."""
    groups: dict[tuple, list[dict[str, Any]]] = {}
    for row in rows.to_dict("records"):
        groups.setdefault(tuple(str(row[key]) for key in keys), []).append(row)
    return iter(groups.values())


def standings(rows: Sequence[Row], gap: Callable[[Row, Row], Gap], best: str) -> list[dict]:
    """The rows from the best `y` to the worst, each with its gap to the best.

    The data choose the best, so any pair might have been the one tested. Holm's correction
    therefore counts all pairs, and not only those with the best.
    """
    sign = -1 if best == "high" else 1
    rows = sorted(rows, key=lambda row: (np.isnan(row["y"]), sign * row["y"]))
    gaps = [gap(row, rows[0]) for row in rows]
    found = [
        {**row, **each, "rank": place, "p": p_value(each), "tied": not np.isnan(row["y"])}
        for place, (row, each) in enumerate(zip(rows, gaps, strict=True), start=1)
    ]
    for rejected, row in enumerate(sorted(found[1:], key=lambda row: row["p"])):
        if row["p"] > LEVEL / (pairs(len(rows)) - rejected):
            break
        row["tied"] = False
    return found


def pairs(count: int) -> int:
    return count * (count - 1) // 2


def is_rounding(gap: Gap) -> bool:
    """Whether the two agree in every trial, and not by chance in their means."""
    size = np.fmax(abs(gap["difference"]), gap["difference_se"])
    return bool(size <= RELATIVE_ROUNDING * abs(gap["b"]) + ABSOLUTE_ROUNDING)


def p_value(gap: Gap) -> float:
    """Of the two-sided t-test. It is 1 where there is nothing to test."""
    with np.errstate(all="ignore"):
        p = 2 * stdtr(gap["trials"] - 1, -abs(np.divide(gap["difference"], gap["difference_se"])))
    return 1.0 if is_rounding(gap) or np.isnan(p) else float(p)


_NUMBERS = ["before", "after", "difference", "low", "high"]


def diff(after: StoredResults, before: StoredResults) -> pd.DataFrame:
    files = ({table: side.published.table(table) for table in TABLES} for side in (before, after))
    found, lines, moved = changes(*files), list[dict](), list[tuple[dict, Row, Row]]()
    for old, new, metrics in found:
        if not old or not new:
            row = old or new or {}
            metric, side = "ber" if "ber" in row else "sum_rate", "after" if new else "before"
            change = {"change": "came" if new else "went", "metric": metric, side: row[metric]}
            lines.append(keys_of(row) | change)
        for metric in metrics if old and new else ():
            lines.append(keys_of(new or {}) | {"change": "moved", "metric": metric})
            moved.append((lines[-1], old or {}, new or {}))
    # By metric, since the tables of trials are read a column at a time.
    for line, then, now in sorted(moved, key=lambda each: each[0]["metric"]):
        metric = line["metric"]
        experiments = (side.study["experiments"][now["experiment"]] for side in (before, after))
        is_paired = all(each["save_trials"] for each in experiments)
        is_paired = is_paired and have_same_channels((after, now), (before, then))
        line |= {"before": then[metric], "after": now[metric], "paired": is_paired}
        if metric == "trials":
            gap = {"difference": now[metric] - then[metric]}
        elif is_paired:
            gap = paired_difference(metric, (after, now), (before, then))
        else:
            gap = unpaired(metric, now, then)
        line |= {name: gap.get(name) for name in ("difference", "low", "high")}
    table = pd.DataFrame(lines, columns=[*KEYS, *CURVE, "change", "metric", *_NUMBERS, "paired"])
    return table.astype(dict.fromkeys(_NUMBERS, float) | {"paired": "boolean"})


def unpaired(metric: str, a: Row, b: Row) -> dict[str, float]:
    """Welch's interval, from the means and their standard errors."""
    columns = metric, f"{metric}_se", "trials"
    means, errors, trials = np.array([[row[name] for row in (a, b)] for name in columns], float)
    with np.errstate(all="ignore"):
        variance = (errors**2).sum()
        freedom = variance**2 / (errors**4 / (trials - 1)).sum() if variance else 1
    return between(means[0], means[1], np.sqrt(variance), freedom + 1)
