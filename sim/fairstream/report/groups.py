"""Which experiments are rivals, so that the report compares them."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

import pandas as pd

from fairstream.study.grid import Grid

_RIVAL_KEYS = "algorithm", "fairness", "stop", "starts", "channel", "link"
_SHARED_KEYS = "system", "snr_db", "weights"
_SHARED_SETTINGS = "ber", "metrics", "samples", "budget_db"


class Group(NamedTuple):
    """One experiment, or several that run different things on the same system."""

    names: list[str]
    keys: list[str]  # in which they differ

    @property
    def across(self) -> list[str]:
        """The key that tells them apart, if there are several."""
        return ["experiment"] if len(self.keys) > 1 else self.keys

    def as_one(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows as if of one experiment that varies `across`. For choosing keys only."""
        follow = {"experiment", *self.keys} - {*self.across}
        return rows.assign(**{key: rows[key].iloc[0] for key in follow})


def groups_of(grid: Grid, names: Iterable[str]) -> list[Group]:
    """In the study's order."""
    values: dict[str, dict[str, frozenset]] = defaultdict(dict)
    for key in *_RIVAL_KEYS, *_SHARED_KEYS:
        for name, found in grid.cells.groupby("experiment")[key].unique().items():
            values[str(name)][key] = frozenset(found)
    groups: list[Group] = []
    alike: dict[tuple, list[int]] = {}  # the numbers of the groups, by what rivals must share
    for name in names:
        settings = repr([grid.experiments[name].get(key) for key in _SHARED_SETTINGS])
        shared = settings, grid.judge_of(name), *(values[name].get(key) for key in _SHARED_KEYS)
        for number in alike.setdefault(shared, []):
            members = [*groups[number].names, name]
            if keys := _rival_keys([values[each] for each in members]):
                groups[number] = Group(members, keys)
                break
        else:
            alike[shared].append(len(groups))
            groups.append(Group([name], []))
    return groups


def _rival_keys(members: Collection[dict[str, frozenset]]) -> list[str]:
    """Rivals have their own values of one key, or else a single value of each key that differs."""
    values = {key: [each.get(key, frozenset()) for each in members] for key in _RIVAL_KEYS}
    keys = [key for key in _RIVAL_KEYS if len(set(values[key])) > 1]
    if len(keys) == 1:
        sets = values[keys[0]]
        return keys if sum(map(len, sets)) == len(frozenset().union(*sets)) else []
    are_single = all(len(each) == 1 for key in keys for each in values[key])
    are_distinct = len(set(zip(*values.values(), strict=True))) == len(members)
    return keys if are_single and are_distinct else []
