"""For `relative_to`, the row that each row is set against."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from fairstream.methods.stops import NO_STOP
from fairstream.study.fields import Refusal, refusing_at
from fairstream.values import spell
from fairstream.views.grid import ALL_KEYS
from fairstream.views.rests import rests
from fairstream.views.selection import Selection
from fairstream.views.where import matching

# All else that sets rows of two experiments apart, but for their number of trials.
_UNKEYED = "weights", "budget_db", "max_iterations"


def with_references(selection: Selection, rows: pd.DataFrame) -> pd.DataFrame:
    """The reference agrees in all other keys, and is from the row's own experiment if it can be.

    A row that is its own reference is left out.
    """
    wanted = selection.view.relative_to
    with refusing_at("relative_to"):
        pool = matching(selection.grid, selection.pool, wanted)
    keys = [key for key in ALL_KEYS if key in rows]
    shared = [key for key in keys[1:] if key not in wanted]

    def places(table: pd.DataFrame, used: tuple[str, ...]) -> list[dict[str, Any]]:
        rest = table.assign(**rests(selection.grid, table, list(wanted)))
        return [{key: row[key] for key in used} for row in rest[keys].to_dict("records")]

    @cache
    def candidates(used: tuple[str, ...]) -> dict[tuple, list[dict]]:
        found, unused = defaultdict(list), dict.fromkeys(set(shared) - set(used), np.nan)
        for place, row in zip(places(pool, used), pool[keys].to_dict("records"), strict=True):
            found[tuple(place.values())].append(row | unused)
        return found

    references = []
    for whole, row in zip(places(rows, tuple(shared)), rows[keys].to_dict("records"), strict=True):
        # Keys that the quantity lacks may be any, and a baseline that does not iterate has no stop.
        place = {key: value for key, value in whole.items() if not pd.isna(row[key])}
        options = [place, place | {"stop": NO_STOP} if "stop" in place else {}]
        found = [x for option in options for x in candidates(tuple(place))[tuple(option.values())]]
        reference = _only(selection, row, found)
        is_own = all(reference[key] == row[key] for key in keys if not pd.isna(row[key]))
        references.append(None if is_own else reference)
    if not any(references):
        raise Refusal("there is no other row to set against this one", "relative_to")
    return rows.assign(reference=references).dropna(subset="reference").reset_index(drop=True)


def _only(selection: Selection, row: Mapping[str, Any], found: list[dict]) -> dict[str, Any]:
    def unkeyed(each: Mapping[str, Any]) -> list[Any]:
        return [selection.grid.experiments[each["experiment"]].get(key) for key in _UNKEYED]

    for among in [row["experiment"]], selection.view.experiments:
        found = [each for each in found if each["experiment"] in among] or found
    found = [each for each in found if unkeyed(each) == unkeyed(row)] or found
    if len({repr([each | {"experiment": None}, unkeyed(each)]) for each in found}) != 1:
        problem = "several rows fit" if found else "no such row agrees in the other keys with"
        raise Refusal(f"{problem} {described(row)}. Narrow where or relative_to.", "relative_to")
    return found[0]


def described(row: Mapping[str, Any]) -> str:
    """
    >>> described({"snr_db": 10.0, "stop": "iter=5", "user": None})
    '{snr_db: 10, stop: iter=5}'
    """
    given = {key: spell(x) if isinstance(x, float) else x for key, x in row.items() if pd.notna(x)}
    return "{" + ", ".join(f"{key}: {value}" for key, value in given.items()) + "}"
