"""The rows that a view asks for, or a refusal that says why there are none."""

from collections.abc import Collection, Iterator, Sequence

import pandas as pd

from fairstream.storage.schema import CURVE, KEYS
from fairstream.study.fields import Refusal, refusing_at
from fairstream.study.views import View
from fairstream.values import nearest
from fairstream.views.grid import FINER, Grid
from fairstream.views.where import matching

TRACED = "iteration", "time"
USER_RATE = "user_rate"


def require(key: str, names: Sequence[str], known: Collection[str], what: str = "column") -> None:
    for name in (name for name in names if name not in known):
        offered = [each for each in known if not each.endswith("_se")]
        alike = (x for x in offered if x.startswith(name) or x.endswith(f"_{name}"))
        meant = next(alike, name)
        raise Refusal(f"{name!r} is no {what}. {nearest(meant, offered)}", key)


class Selection:
    """Of the quantities under one key of the view, against `x`."""

    def __init__(self, grid: Grid, view: View, key: str, x: str | None, apart: list[str]) -> None:
        """`apart` are the columns that the view names to tell rows apart."""
        self.grid, self.view, self.x = grid, view, x
        self.quantities: list[str] = getattr(view, key)
        self.is_distribution = key == "cdf" or (view.percentile, view.below) != (None, None)
        self.named = {*apart, *view.where, *view.relative_to, *filter(None, [x])}
        self._check(key)
        finer = {"user"} if "stream" in self.named else set()
        self._keys = self.named | finer | ({*CURVE} if self.named & {*CURVE} else set())
        homes = (self.home(name) for name in [*self.quantities, *filter(None, [x])])
        self._keys |= {key for home in list(homes) for key in FINER[home]}
        self.pool = grid.rows(self._experiments(), self._keys)
        if x in TRACED and "fairness" not in self.named:  # the algorithm's own iterations
            self.pool = self.pool.assign(fairness="none").drop_duplicates(list(KEYS))

    def home(self, quantity: str) -> str:
        if quantity == USER_RATE:
            return "users" if "user" in self._keys else "summary"
        return "summary" if quantity in self.grid.settings else self.grid.home(quantity, self._keys)

    def rows(self) -> pd.DataFrame:
        """With the column `quantity`. A key is null where the quantity does not depend on it."""
        rows = self.pool[self.pool.experiment.isin(self.view.experiments or self.pool.experiment)]
        with refusing_at("where"):
            rows = matching(self.grid, rows, self.view.where)
        parts = []
        for quantity in self.quantities:
            used = {*FINER[self.home(quantity)], *FINER[self.home(self.x or quantity)]}
            unused = dict.fromkeys(key for key in FINER["ber"] if key in rows and key not in used)
            parts.append(rows.assign(quantity=quantity, **unused).drop_duplicates())
        return pd.concat(parts, ignore_index=True)

    def _check(self, key: str) -> None:
        grid, view = self.grid, self.view
        require("from", view.experiments, grid.experiments, "experiment")
        for name in "where", "relative_to":
            require(name, list(getattr(view, name)), grid.settings, "key or parameter")
        by_trial = [USER_RATE, *grid.measured("trials")]
        if self.x in TRACED:
            require(key, self.quantities, grid.measured("traces"), "column of the traces")
            for name in {"below", "relative_to"} & view.typed().keys():
                raise Refusal(f"x: {self.x} cannot go with {name}", name)
        elif self.is_distribution or view.relative_to:
            by_trial += ["ber"] * (not self.is_distribution and not self.named & {"user", "stream"})
            require(key, self.quantities, by_trial, "column with a value for each trial")
        else:
            require(key, self.quantities, [USER_RATE, *grid.measured(*FINER)], "measured column")
        if self.x:
            require("x", [self.x], [*TRACED, *grid.settings, *grid.measured(*FINER)])

    def _experiments(self) -> list[str]:
        """Those that have the data. One that the view names must have it."""
        lacking = {name: next(self._lacks(name), None) for name in self.grid.experiments}
        usable = [name for name, need in lacking.items() if not need]
        for name in self.view.experiments or ([] if usable else list(lacking)):
            if lacking[name]:
                at = ["from"] * bool(self.view.experiments)
                raise Refusal(f"this needs {lacking[name]} in the experiment {name}", *at)
        return usable

    def _lacks(self, name: str) -> Iterator[str]:
        experiment = self.grid.experiments[name]
        by_trial = self.is_distribution or self.view.relative_to or USER_RATE in self.quantities
        if "detector" in self._keys and not experiment.get("ber"):
            yield "ber: true"
        if self.x in TRACED and not experiment["trace"]:
            yield "trace: 10, or another count,"
        if self.x not in TRACED and by_trial and not experiment["save_trials"]:
            yield "save_trials: true"
        for key, metric in self.grid.methods.get("metrics", {}).items():
            is_wanted = metric["column"] in (*self.quantities, self.x)
            if is_wanted and metric["column"] not in self.grid.metrics_of(name):
                yield f"metrics: {key}"
