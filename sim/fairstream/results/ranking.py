"""Who is best at each point, and who cannot be told from the best."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from fairstream.engine.estimates import CONFIDENCE
from fairstream.engine.publish import ABSOLUTE_ROUNDING, RELATIVE_ROUNDING
from fairstream.errors import FairstreamError
from fairstream.results.samples import Row, difference, sample_of
from fairstream.results.selection import select, with_power
from fairstream.storage.schema import CURVE, KEYS
from fairstream.values import choice, nearest

if TYPE_CHECKING:
    from fairstream.results.reader import Results

LEVEL = 1 - CONFIDENCE
_SHOWN = "trials", "difference", "difference_se", "low", "high", "p", "tied"
Gap = Mapping[str, float]  # as `difference` gives it


def rank(
    results: "Results", metric: str, by: str | Sequence[str], best: str | None, where: Row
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
    rows = select(results, table, **where)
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
