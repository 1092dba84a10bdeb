"""The rows that a study has or will have, without their numbers."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fairstream.model.system import System
from fairstream.storage import schema
from fairstream.storage.schema import CHANNEL, CURVE, GAINS, KEYS, SIZES, STREAM

# The tables of means, the coarsest first, with the keys that each has beyond KEYS.
FINER: dict[str, tuple[str, ...]] = {
    "summary": (),
    "timing": (),
    "ber_summary": (*CURVE,),
    "users": ("user",),
    "streams": (*STREAM,),
    "ber": (*CURVE, *STREAM),
}
ALL_KEYS = (*KEYS, *CURVE, *STREAM)
METHODS = "algorithm", "fairness", "detector"
REST = " rest"  # ends a column that has what is left of a key: see rests.py
OF_CHANNEL = "model", "layout", "path_loss"


class Grid:
    def __init__(self, study: Mapping[str, Any], methods: Mapping[str, Any], cells: pd.DataFrame):
        """`cells` has a row for each row of `summary`, and at least its keys."""
        self.experiments: Mapping[str, Any] = study["experiments"]
        self.methods = methods
        self.tables = schema.tables([*map(System.parse, cells.system.unique())], dict(methods))
        # Each column that follows from a key: that key, and its name within the key's text.
        self.parents = {name: ("channel", name) for name in (*CHANNEL, *GAINS)}
        self.parents |= {name: ("system", name) for name in SIZES}
        self.parents["power_dbm"] = "snr_db", "power_dbm"
        for key in "algorithm", "fairness", *OF_CHANNEL:
            names = [name for each in methods.get(key, {}).values() for name in each["settings"]]
            parent = key if key in KEYS else "channel"
            self.parents |= {f"{key}_{x}": (parent, x) for x in ["name"] * (key in KEYS) + names}
        self.cells = cells.reindex(columns=[*KEYS, *self.parents])
        self.settings = [*ALL_KEYS, *self.parents]

    def key_of(self, column: str) -> str:
        """The key that a column follows from, or else the column itself."""
        return self.parents[column][0] if column in self.parents else column.removesuffix(REST)

    def measured(self, *tables: str) -> list[str]:
        """The columns of numbers that are no setting."""
        found = {x: kind for table in tables for x, kind in self.tables[table].items()}
        skipped = {*self.settings, "seed", "trial", "step"}
        return [name for name, kind in found.items() if kind is not str and name not in skipped]

    def home(self, quantity: str, keys: Collection[str] = ()) -> str:
        """The quantity's finest table that needs no further keys, or else its coarsest."""
        tables = [name for name in FINER if quantity in self.tables[name]] or ["summary"]
        within = [name for name in tables if {*FINER[name]} <= {*keys, *FINER[tables[0]]}]
        return max(within, key=lambda name: len(FINER[name]))

    def metrics_of(self, experiment: str) -> list[str]:
        keys = typed_keys(self.experiments[experiment].get("metrics", []))
        return [self.methods["metrics"][key]["column"] for key in keys]

    def rows(self, experiments: Iterable[str], keys: Collection[str]) -> pd.DataFrame:
        """Of these experiments, with a row for each value of the further keys."""
        parts = []
        for name in experiments:
            rows, ber = self.cells[self.cells.experiment == name], self.experiments[name].get("ber")
            for key in CURVE if "detector" in keys else ():
                rows = rows.merge(pd.Series(typed_keys(ber[key]), name=key), how="cross")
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

    def labels(self, key: str) -> dict[str, str]:
        """Of the methods under a key, where the study gives one."""
        if key not in (*METHODS, "metrics", *OF_CHANNEL):
            return {}
        sections = (
            section
            for each in self.experiments.values()
            for section in (each, each.get("ber") or {}, *each.get("channel", []))
        )
        methods = (each for section in sections for each in section.get(key, []))
        return {x["name"]: x["label"] for x in methods if isinstance(x, dict)}


def typed_keys(values: Iterable[Any]) -> list[Any]:
    """Without their labels."""
    return [each["name"] if isinstance(each, dict) else each for each in values]


def varied(rows: pd.DataFrame, keys: Iterable[str]) -> list[str]:
    return [key for key in keys if key in rows and rows[key].nunique() > 1]
