"""The rows that a study has or will have, without their numbers."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fairstream.channels.keys import METHODS as CHANNEL_METHODS
from fairstream.channels.keys import Channel
from fairstream.errors import FairstreamError
from fairstream.model.system import System
from fairstream.plugins.spec import spell_value
from fairstream.storage import schema
from fairstream.storage.schema import CHANNEL, CURVE, KEYS, SIZES, STREAM
from fairstream.study.channel import ChannelSweep
from fairstream.study.judging import Judge, judge_of
from fairstream.values import spell

# The tables of means, the coarsest first, with the keys that each has beyond KEYS.
EXTRA_KEYS: dict[str, tuple[str, ...]] = {
    "summary": (),
    "timing": (),
    "ber_summary": (*CURVE,),
    "users": ("user",),
    "streams": (*STREAM,),
    "ber": (*CURVE, *STREAM),
}
FOLDER = "folder"  # a key only where several are opened together
ALL_KEYS = ("experiment", FOLDER, *list(KEYS)[1:], *CURVE, *STREAM)
USER_RATE = "user_rate"
METHODS = "algorithm", "fairness", "detector"
BASE = " base"  # ends the name of a column of `Grid.bases`


class Grid:
    def __init__(
        self,
        study: Mapping[str, Any],
        methods: Mapping[str, Any],
        channels: Iterable[Channel],
        cells: pd.DataFrame,
    ) -> None:
        """`cells` has a row for each row of `summary`, and at least its keys."""
        self.experiments: Mapping[str, Any] = study["experiments"]
        self.methods = methods
        self.channels = {str(channel): channel for channel in channels}
        self.tables = schema.tables([*map(System.parse, cells.system.unique())], dict(methods))
        # Each column that follows from a key, such as `algorithm_step`, with that key.
        self.parents = dict.fromkeys([*CHANNEL, "sites"], "channel")
        self.parents |= dict.fromkeys(SIZES, "system") | {"power_dbm": "snr_db"}
        for key in "algorithm", "fairness", *CHANNEL_METHODS:
            if key in KEYS:
                self.parents[f"{key}_name"] = key
            for method in methods.get(key, {}).values():
                for name in method["settings"]:
                    self.parents[f"{key}_{name}"] = key if key in KEYS else "channel"
        self.keys = [*KEYS]
        if FOLDER in cells:
            self.keys.insert(1, FOLDER)
            self.parents["seed"] = FOLDER
        self.cells = cells.reindex(columns=[*self.keys, *self.parents])
        self.settings = [*self.keys, *CURVE, *STREAM, *self.parents]
        # By a key and a method's text, the parameters that the text lists. `bases` adds its texts.
        self.given = {(key, x): methods[key][x]["given"] for key in methods for x in methods[key]}

    def key_of(self, column: str) -> str:
        """The key that a column follows from, or else the column itself."""
        return self.parents.get(column, column.removesuffix(BASE))

    def measured(self, *tables: str) -> list[str]:
        """The columns of numbers that are no setting."""
        found = {x: kind for table in tables for x, kind in self.tables[table].items()}
        skipped = {*self.settings, "seed", "trial", "step"}
        skipped.update(name + end for name in found for end in ("_unreliable", "_trials"))
        return [name for name, kind in found.items() if kind is not str and name not in skipped]

    def table_of(self, quantity: str, keys: Collection[str] = ()) -> str:
        """The quantity's finest table that needs no further keys, or else its coarsest."""
        tables = [name for name in EXTRA_KEYS if quantity in self.tables[name]] or ["summary"]
        given = {*keys, *EXTRA_KEYS[tables[0]]}
        within = [name for name in tables if given.issuperset(EXTRA_KEYS[name])]
        return max(within, key=lambda name: len(EXTRA_KEYS[name]))

    def of_one_user(self, quantity: str) -> tuple[str, int] | None:
        """For a name such as `user_rate_2`, the quantity that each user has, and the user."""
        name, _, user = quantity.rpartition("_")
        metrics = [metric["column"] for metric in self.methods.get("metrics", {}).values()]
        if name not in (USER_RATE, *metrics) or quantity in self.tables["summary"]:
            return None
        return (name, int(user)) if user.isdecimal() else None

    def experiment_of(self, row: Mapping[str, Any]) -> Mapping[str, Any]:
        return self.experiments[row["experiment"]]

    @cached_property
    def places(self) -> list[dict[str, str]]:
        """Each experiment's name, with its folder if there are several."""
        keys = [key for key in ("experiment", FOLDER) if key in self.keys]
        return self.cells[keys].drop_duplicates().to_dict("records")

    def judge_of(self, experiment: str) -> Judge:
        return judge_of(self.experiments[experiment], self.methods)

    def metrics_of(self, experiment: str | Mapping[str, str]) -> list[str]:
        """`experiment` is a name, or one of `places`."""
        place = {"experiment": experiment} if isinstance(experiment, str) else experiment
        keys = _unlabelled(self.experiment_of(place).get("metrics", []))
        return [self.methods["metrics"][key]["column"] for key in keys]

    def rows(self, experiments: Collection[Any], keys: Collection[str] = ()) -> pd.DataFrame:
        """The rows of these names or `places`, repeated for each value of the further keys."""
        parts = []
        for place in self.places:
            if place not in experiments and place["experiment"] not in experiments:
                continue
            rows = self.cells
            for key, value in place.items():
                rows = rows[rows[key] == value]
            if "detector" in keys:
                for key in CURVE:
                    values = _unlabelled(self.experiment_of(place)["ber"][key])
                    rows = rows.merge(pd.Series(values, name=key), how="cross")
            parts.append(rows)
        rows = pd.concat(parts, ignore_index=True)
        if of_streams := [key for key in STREAM if key in keys]:
            streams = pd.DataFrame(
                (system, *place)
                for system in rows.system.unique()
                for place in np.argwhere(System.parse(system).stream_mask) + 1
            ).set_axis(["system", *STREAM], axis=1)
            rows = rows.merge(streams[["system", *of_streams]].drop_duplicates(), on="system")
        return rows

    def rows_with(self, keys: Collection[str]) -> pd.DataFrame:
        """Of all experiments that have these keys."""
        places = [
            x for x in self.places if "detector" not in keys or self.experiment_of(x).get("ber")
        ]
        if not places:
            raise FairstreamError("the study counted no bit errors: it needs ber: true")
        return self.rows(places, keys)

    @cached_property
    def sweeps(self) -> list[dict[str, Any]]:
        """The study's channel mappings."""
        found = (x for each in self.experiments.values() for x in each.get("channel", []))
        return [each for each in found if isinstance(each, dict)]

    @cached_property
    def _channel_labels(self) -> dict[str, str]:
        labelled = (ChannelSweep.recorded(each) for each in self.sweeps if "label" in each)
        return {str(x): str(sweep.label) for sweep in labelled for x in sweep.channels()}

    def names_of(self, key: str, value: str) -> list[str]:
        """What a study may call this value of a key, the most general first."""
        name = self.methods.get(key, {}).get(value, {}).get("name")
        return [each for each in (name, self.labels(key).get(value), value) if each]

    def labels(self, key: str) -> dict[str, str]:
        """The labels that the study gives to the methods or channels under a key."""
        if key == "channel":
            return self._channel_labels
        if key not in (*METHODS, "metrics", *CHANNEL_METHODS):
            return {}
        sections = (
            section
            for each in self.experiments.values()
            for section in (each, each.get("ber") or {}, *each.get("channel", []))
        )
        methods = (each for section in sections for each in section.get(key, []))
        return {x["name"]: x["label"] for x in methods if isinstance(x, dict)}

    def distinct_labels(self, key: str) -> dict[str, str]:
        """Where several values share a label, each has its own text after it."""
        labels = self.labels(key)
        uses = Counter(labels.values())
        return {x: label if uses[label] == 1 else f"{label} ({x})" for x, label in labels.items()}

    def bases(self, rows: pd.DataFrame, shown: Collection[str]) -> dict[str, pd.Series]:
        """For each key with a parameter among the shown columns, its text without those.

        Along the axis `algorithm_step`, `f(a=1,step=2)` and `f(a=1,step=3)` are the curve `f(a=1)`.
        """
        found = {}
        for key in dict.fromkeys(self.parents[x] for x in shown if x in self.parents):
            texts = {value: self._base(key, value, shown) for value in rows[key].unique()}
            found[key] = rows[key].map(texts)
        return found

    def _base(self, key: str, value: Any, shown: Collection[str]) -> str:
        if key in METHODS:
            return self._method_without(key, value, shown)
        if key != "channel":
            return ""
        channel = self.channels[value]
        changes: dict[str, Any] = {x: None for x in (*CHANNEL, "sites") if x in shown}
        for name, method in channel.method_keys().items():
            changes[name] = self._method_without(name, method, shown)
        base = str(replace(channel, **changes))
        return "" if base == str(Channel()) else base

    def _method_without(self, key: str, text: str, shown: Collection[str]) -> str:
        method = self.methods.get(key, {}).get(text, {"settings": {}})
        if not any(f"{key}_{name}" in shown for name in method["settings"]):
            return text
        # As in the key's own text, a parameter that was left at its default is not listed.
        kept = [name for name in method["given"] if f"{key}_{name}" not in shown]
        values = (method["settings"][name] for name in kept)
        spelt = (value if isinstance(value, str) else spell_value(value) for value in values)
        inside = ",".join(map("{}={}".format, kept, spelt))
        base = f"{method['name']}({inside})" if kept else method["name"]
        self.given[key, base] = kept
        return base


class StackedGrid(Grid):
    """Of several folders."""

    def __init__(self, grids: Mapping[str, Grid], cells: pd.DataFrame) -> None:
        self._grids = grids
        experiments: dict[str, Any] = {}
        methods: dict[str, dict[str, Any]] = {}
        for grid in grids.values():
            experiments |= {x: y for x, y in grid.experiments.items() if x not in experiments}
            for key, described in grid.methods.items():
                methods.setdefault(key, {}).update(described)
        channels = (channel for grid in grids.values() for channel in grid.channels.values())
        super().__init__({"experiments": experiments}, methods, channels, cells)

    def experiment_of(self, row: Mapping[str, Any]) -> Mapping[str, Any]:
        if FOLDER not in self.keys:  # pooled experiments of one name agree
            return super().experiment_of(row)
        return self._grids[row[FOLDER]].experiment_of(row)

    @cached_property
    def sweeps(self) -> list[dict[str, Any]]:
        return [sweep for grid in self._grids.values() for sweep in grid.sweeps]

    def labels(self, key: str) -> dict[str, str]:
        """None where the folders disagree. A folder goes by what sets its path apart."""
        if key == FOLDER:
            return dict(zip(self._grids, _distinct_parts(list(self._grids)), strict=True))
        pairs = {pair: None for grid in self._grids.values() for pair in grid.labels(key).items()}
        counts = Counter(value for value, _ in pairs)
        return {value: label for value, label in pairs if counts[value] == 1}


def _distinct_parts(paths: list[str]) -> list[str]:
    """
    >>> _distinct_parts(["/a/new/results/s", "/a/old/results/s"]), _distinct_parts(["a", "a/b"])
    (['new', 'old'], ['a', 'a/b'])
    """
    parts = [list(Path(path).parts) or ["."] for path in paths]
    for end in 0, -1:
        while min(map(len, parts)) > 1 and len({each[end] for each in parts}) == 1:
            for each in parts:
                del each[end]
    return [str(Path(*each)) for each in parts]


def _unlabelled(values: Iterable[Any]) -> list[Any]:
    return [each["name"] if isinstance(each, dict) else each for each in values]


def varied(rows: pd.DataFrame, keys: Iterable[str]) -> list[str]:
    return [key for key in keys if key in rows and rows[key].nunique() > 1]


def points(rows: pd.DataFrame, keys: Collection[str]) -> list[list[dict[str, Any]]]:
    """The rows that agree in these keys."""
    groups: dict[tuple, list[dict[str, Any]]] = {}
    for row in rows.to_dict("records"):
        groups.setdefault(tuple(str(row[key]) for key in keys), []).append(row)
    return list(groups.values())


def described(row: Mapping[str, Any]) -> str:
    """
    >>> described({"snr_db": 10.0, "stop": "iter=5", "user": None})
    '{snr_db: 10, stop: iter=5}'
    """
    given = {key: spell(x) if isinstance(x, float) else x for key, x in row.items() if pd.notna(x)}
    return "{" + ", ".join(f"{key}: {value}" for key, value in given.items()) + "}"
