"""Which rows a figure, a table or a call selects, and where each of them stands.

This needs no results, so a study's figures and tables are checked before any job.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from fairstream.errors import FairstreamError
from fairstream.model.system import LINKS, System
from fairstream.plugins.catalogue import resolve, spelling
from fairstream.plugins.spec import parse_call, spell_value
from fairstream.solvers.stops import NO_STOP, Stop
from fairstream.storage.columns import POWER, RATE, SINRS
from fairstream.storage.glossary import Glossary
from fairstream.storage.schema import CURVE, KEYS, SIZES, STREAM, weights_text
from fairstream.study.fields import Refusal, read_real, refusing_at
from fairstream.study.figure_keys import TableKeys, View, conditions, is_several, place_of
from fairstream.study.grid import (
    ALL_KEYS,
    BASE,
    EXTRA_KEYS,
    FOLDER,
    METHODS,
    USER_RATE,
    Grid,
    described,
    varied,
)
from fairstream.study.model import Study
from fairstream.transmission.modulation import Modulation
from fairstream.values import choice, nearest, number, truth

TRACED = "iteration", "time"
Keys = TypeVar("Keys", bound=View)

_SPELLINGS: dict[str, Callable[[Any], Any]] = {
    "system": lambda text: str(System.parse(text)),
    "stop": lambda text: str(Stop.parse(text)),
    "algorithm": lambda text: spelling("algorithm", text),
    "fairness": lambda text: spelling("rule", text),
    "link": lambda text: choice("link", text, LINKS),
    "weights": lambda text: weights_text(
        [number("a weight", x, 0, 1e300) for x in text.strip("[] ").split(",")]
    ),
    "modulation": lambda text: Modulation.parse(text).name,
}
_MOST = {"curves": 100, "panels": 24, "rows": 2000, "columns": 200}
_ORDER = (*METHODS, "stop", "starts", "system", "channel", "snr_db", "stream", *ALL_KEYS[1:])
# All else that sets rows of two experiments apart, but for their number of trials.
_OTHER_SETTINGS = "budget_db", "max_iterations", "samples"
# The files of the report itself, and of `report: paper`. EXPERIMENT stands for any of the study's.
_TAKEN = {
    "figures": (r"(means|ber|weakest|trace)-EXPERIMENT-\d+", "fig[6-9]"),
    "tables": (
        r"summary|streams|ber|ber_summary|findings|audit|(means|ber)-EXPERIMENT",
        "table[1-4]|paper_(comparison|readings|claims)",
    ),
}


def select(grid: Grid, table: pd.DataFrame, /, **keys: Any) -> pd.DataFrame:
    """The rows with these values, as under a figure's `where`. A value of None selects all."""
    applied: list[str] = []
    for key, value in keys.items():
        if key not in table:
            raise FairstreamError(f"unknown key {key!r}. {nearest(key, table.columns)}")
        if not is_several(value) and value in table[key].unique().tolist():
            table = table[table[key] == value]
        elif value is not None:
            table = _matching(grid, table, conditions({key: value}), applied)
        if value is not None:
            applied.append(key)
    return table


def only_row(table: pd.DataFrame, distinct: Sequence[str]) -> pd.Series:
    """The first row, if all agree in the `distinct` keys."""
    for key in distinct:
        if len(values := table[key].unique().tolist()) > 1:
            raise FairstreamError(f"there are several rows: choose {key}= from {values}")
    return table.iloc[0]


def _matching(
    grid: Grid, rows: pd.DataFrame, wanted: Mapping[str, list[str]], earlier: Sequence[str] = ()
) -> pd.DataFrame:
    """In the order of the values that are listed. A value that no row has is refused.

    The keys `earlier` have narrowed the rows already.
    """
    applied = list(earlier)
    for key, values in reversed([*wanted.items()]):
        parts = [rows[_has(grid, rows, key, value)] for value in values]
        for value, part in zip(values, parts, strict=True):
            if part.empty:
                held = rows[key].dropna().unique().tolist()
                labels = (label for method, label in grid.labels(key).items() if method in held)
                present = dict.fromkeys([*(spell_value(x).strip('"') for x in held), *labels])
                others = f" with this {' and '.join(applied)}" if applied else ""
                raise Refusal(f"no row has {key}={value}{others}. {nearest(value, present)}", key)
        rows = pd.concat(parts)
        rows = rows[~rows.index.duplicated()]
        applied.insert(0, key)
    return rows


def _has(grid: Grid, rows: pd.DataFrame, key: str, value: str) -> np.ndarray:
    """`value` is as a user typed it. A method may also go by its label, or by its name alone."""
    column = rows[key]
    labelled = [method for method, label in grid.labels(key).items() if label == value]
    with suppress(FairstreamError):
        if pd.api.types.is_bool_dtype(column):
            return np.asarray(column == truth(key, value))
        if pd.api.types.is_numeric_dtype(column):
            unit = "dBm" if key == "power_dbm" else "dB"
            return np.asarray(column == read_real(key, value, -1e300, 1e300, unit))
        if key == "detector" and not labelled:
            return np.asarray(column.isin(_detectors(grid, column.dropna().unique(), value)))
        for options in [value], labelled:
            if (found := column.isin(options)).any():
                return np.asarray(found)
        if key == "channel":
            alike = [x for x in column.unique() if _settings_in(x) == _settings_in(value)]
            return np.asarray(column.isin(alike))
        spelt = _SPELLINGS.get(key, str)(value)
        if (found := column == spelt).any() or f"{key}_name" not in rows:
            return np.asarray(found)
        name, arguments = parse_call(spelt)
        arguments = parse_call(value)[1] | arguments  # a default that was typed counts too
        wanted = {f"{key}_{x or name}": str(text) for x, text in arguments.items()}
        if wanted.keys() <= {*rows}:
            parts = (_has(grid, rows, *pair) for pair in wanted.items())
            return np.all([rows[f"{key}_name"] == name, *parts], axis=0)
    return np.zeros(len(rows), bool)


def _settings_in(channel: str) -> list[str]:
    """
    >>> _settings_in("rician_k=5,csi_error=0.01") == _settings_in("csi_error: 1e-2, rician_k: 5.0")
    True
    """
    text = re.sub(r"[\s{}]", "", channel.replace(": ", "=")).replace("Rayleigh", "rayleigh")
    number = r"(?<==)-?[\d.]*\d(?:[eE][-+]?\d+)?(?![^,)])"
    with suppress(ValueError):
        text = re.sub(number, lambda found: str(float(found[0])), text)
    return sorted(re.split("[,()]", text))


def _detectors(grid: Grid, keys: Collection[str], typed: str) -> list[str]:
    """The keys that it stands for. A key spells out `csi` only where a channel has an estimate."""
    described, method = grid.methods.get("detector", {}), resolve("detector", typed)

    def csi(key: str) -> str:
        return described.get(key, {}).get("settings", {}).get("csi", "truth")

    alike = [key for key in keys if key.partition("(")[0] == method.name]
    if parse_call(typed)[1]:
        return [key for key in alike if csi(key) == method.values["csi"]]
    # A bare name means what it does in this folder.
    usual = csi(method.name) if method.name in [*described, *keys] else method.values["csi"]
    return [key for key in alike if csi(key) == usual] or alike


class Selection:
    """The rows of a figure against one `x`, or of a table.

    `rows` has the keys, null where the row's `quantity` does not depend on one, and under
    `relative_to` the `reference` that the row is compared with. The columns `inner` tell curves
    apart, or a table's rows. The columns `outer` tell panels apart, or a table's columns.
    """

    def __init__(self, grid: Grid, view: View, axes: Sequence[str] = ()) -> None:
        """`axes` is one of the view's."""
        x = axes[0] if axes else None
        self.grid, self.view, self.x = grid, view, x
        self.kind: str = getattr(view, "kind", None) or "line"
        self.inner, self.outer = (list(getattr(view, group)) for group in view.groups)
        self._along = list(axes)
        named = {*self.inner, *self.outer, *view.where, *view.relative_to, *self._along}
        self._check_names(named)
        self._check_axes()
        self._check_units()
        self._keys = set(named)
        if "stream" in named:
            self._keys.add("user")
        if named & {*CURVE}:
            self._keys.update(CURVE)
        for table in [self.table_of(name) for name in view.quantities + self._along]:
            self._keys.update(EXTRA_KEYS[table])
        if "user" in named and any(map(self._is_by_stream_only, view.quantities + self._along)):
            self._keys.add("stream")
        pool = grid.rows(self._usable_experiments(), self._keys)
        if x in TRACED and "fairness" not in named:  # the algorithm's own iterations
            pool = pool.assign(fairness="none").drop_duplicates(list(KEYS))
        self.rows = self._selected(pool)
        if view.relative_to:
            self.rows = self._with_references(pool)

    def table_of(self, quantity: str) -> str:
        if quantity == USER_RATE:
            return "users" if "user" in self._keys else "summary"
        if quantity in SINRS and self.view.is_distribution and "stream" not in self._keys:
            return "users" if "user" in self._keys else "summary"  # the streams are pooled
        if quantity in self.grid.settings:
            return "summary"
        return self.grid.table_of(quantity, self._keys)

    def _is_by_stream_only(self, quantity: str) -> bool:
        """As a BER is, which the tables have for the system and each stream, but for no user."""
        finest = self.grid.table_of(quantity, {*self._keys, *STREAM})
        has_users = "user" in EXTRA_KEYS[self.table_of(quantity)]
        return (
            "stream" in EXTRA_KEYS[finest] and not has_users and quantity not in self.grid.settings
        )

    @property
    def shown(self) -> list[str]:
        """The columns that appear on an axis, in a legend or in a heading."""
        return self.inner + self.outer + self._along

    def _check_names(self, named: set[str]) -> None:
        grid, view, key = self.grid, self.view, self.view.quantity_key
        for group in view.groups:
            _require(
                group, getattr(view, group), [*grid.settings, "quantity"], "a key or a parameter"
            )
        of_users = [x for x in view.quantities + self._along if grid.of_one_user(x)]
        for name in of_users:
            if "user" in named:
                raise Refusal(f"{name} names its user, so it cannot go with the key user", key)
            if not 1 <= int(name.rpartition("_")[2]) <= (most := grid.cells.users.max()):
                place = key if name in view.quantities else "x"
                raise Refusal(f"{name} names no user: they are 1 to {most:g}", place)
        _require("from", view.experiments, grid.experiments, "an experiment")
        for name in "where", "relative_to":
            _require(name, list(getattr(view, name)), grid.settings, "a key or a parameter")
        if self.x in TRACED:
            _require(key, view.quantities, grid.measured("traces"), "a column of the traces")
            for name in "below", "relative_to", "along":
                if name in view.typed():
                    raise Refusal(f"x: {self.x} cannot go with {name}", name)
        elif view.is_distribution or view.relative_to:
            by_trial = [USER_RATE, *of_users, *SINRS, *grid.measured("trials")]
            if not view.is_distribution and not named & {"user", "stream"}:
                by_trial.append("ber")
            _require(key, view.quantities, by_trial, "a column with a value for each trial")
        else:
            measured = [USER_RATE, *of_users, *grid.measured(*EXTRA_KEYS)]
            _require(key, view.quantities, measured, "a measured column")
        columns = [*TRACED, *grid.settings, *of_users, *grid.measured(*EXTRA_KEYS)]
        _require("x", self._along[:1], columns, "a column")

    def _check_axes(self) -> None:
        settings, what = self.grid.settings, "a key or a parameter"
        if self.kind != "line":
            _require("x", self._along[:1], settings, f"{what}, as the x of a {self.kind} must be")
        if self.kind == "heatmap":
            _require("y", self._along[1:], settings, f"{what}, as the y of a heatmap must be")
        elif self._along[1:]:
            _require("along", self._along[1:], settings, what)
            if self.x in settings:
                raise Refusal(f"along needs a measured column as x, and {self.x} is a key", "along")

    def _check_units(self) -> None:
        for name in self.view.quantities if self.view.db or self.view.is_ratio else []:
            unit = unit_of(self.grid, name)
            if self.view.db and not is_linear(self.grid, name):
                said = f"is in {unit}" if unit else "has no unit"
                raise Refusal(f"db is for powers and their ratios, and {name} {said}", "db")
            if unit.startswith("dB") and self.view.below is None:
                raise Refusal(f"{name} is in {unit}, so take the difference", "relative")

    def _usable_experiments(self) -> list[dict[str, str]]:
        """The places of those that have the data. One that the view names must have it."""
        needs = [(place, self._lacks(place)) for place in self.grid.places]
        usable = [place for place, need in needs if not need]
        for place, need in needs:
            is_named = place["experiment"] in self.view.experiments
            if need and (is_named or not (usable or self.view.experiments)):
                folder = f" of {place[FOLDER]}" if FOLDER in place else ""
                message = f"this needs {need} in the experiment {place['experiment']}{folder}"
                raise Refusal(message, *(["from"] if is_named else []))
        return usable

    def _lacks(self, place: dict[str, str]) -> str | None:
        view, experiment = self.view, self.grid.experiment_of(place)
        needs_trials = view.is_distribution or view.relative_to or USER_RATE in view.quantities
        if "detector" in self._keys and not experiment.get("ber"):
            return "ber: true"
        if self.x in TRACED and not experiment["trace"]:
            return "trace: 10, or another count,"
        if self.x not in TRACED and needs_trials and not experiment["save_trials"]:
            return "save_trials: true"
        wanted = {(self.grid.of_one_user(x) or [x])[0] for x in view.quantities + self._along}
        for key, metric in self.grid.methods.get("metrics", {}).items():
            is_wanted = wanted & {metric["column"], *metric.get("over_users", ())}
            if is_wanted and metric["column"] not in self.grid.metrics_of(place):
                return f"metrics: {key}"
        return None

    def _selected(self, rows: pd.DataFrame) -> pd.DataFrame:
        if self.view.experiments:
            rows = rows[rows.experiment.isin(self.view.experiments)]
        with refusing_at("where"):
            rows = _matching(self.grid, rows, self.view.where)
        for name in self._along:
            if name in rows and rows[name].isna().all():
                raise Refusal(f"none of these rows has a value of {name}", "x")
        parts = []
        for quantity in self.view.quantities:
            used = {key for x in [quantity, *self._along] for key in EXTRA_KEYS[self.table_of(x)]}
            unused = {key: None for key in EXTRA_KEYS["ber"] if key in rows and key not in used}
            parts.append(rows.assign(quantity=quantity, **unused).drop_duplicates())
        return pd.concat(parts, ignore_index=True)

    def _with_references(self, pool: pd.DataFrame) -> pd.DataFrame:
        """A reference agrees in all other keys. A row that is its own reference is left out."""
        wanted, rows = self.view.relative_to, self.rows
        with refusing_at("relative_to"):
            pool = _matching(self.grid, pool, wanted)
        keys = [key for key in ALL_KEYS if key in rows]
        shared = [key for key in keys[1:] if key not in wanted]

        def with_bases(table: pd.DataFrame) -> zip:
            bases = table.assign(**self.grid.bases(table, wanted))
            return zip(table[keys].to_dict("records"), bases[keys].to_dict("records"), strict=True)

        @cache
        def candidates(used: tuple[str, ...]) -> dict[tuple, list[dict]]:
            found, unused = defaultdict(list), dict.fromkeys(set(shared) - set(used), np.nan)
            for row, base in with_bases(pool):
                found[tuple(base[key] for key in used)].append(row | unused)
            return found

        references = []
        for row, base in with_bases(rows):
            # Keys that the quantity lacks may be any. A baseline that does not iterate has no stop.
            place = {key: base[key] for key in shared if not pd.isna(row[key])}
            found = candidates(tuple(place))[tuple(place.values())]
            if "stop" in place:
                without_stop = place | {"stop": NO_STOP}
                found = found + candidates(tuple(place))[tuple(without_stop.values())]
            reference = self._only_reference(row, found)
            is_own = all(reference[key] == row[key] for key in keys if not pd.isna(row[key]))
            references.append(None if is_own else reference)
        if not any(references):
            raise Refusal("there is no other row to compare with this one", "relative_to")
        return rows.assign(reference=references).dropna(subset="reference").reset_index(drop=True)

    def _only_reference(self, row: Mapping[str, Any], found: list[dict]) -> dict[str, Any]:
        """It is from the row's own experiment if it can be."""

        def other_settings(each: Mapping[str, Any]) -> list[Any]:
            return [self.grid.experiment_of(each).get(key) for key in _OTHER_SETTINGS]

        for among in [row["experiment"]], self.view.experiments:
            found = [each for each in found if each["experiment"] in among] or found
        found = [each for each in found if other_settings(each) == other_settings(row)] or found
        if len({repr([each | {"experiment": None}, other_settings(each)]) for each in found}) != 1:
            if found:
                problem = f"several rows could be the reference for {described(row)}"
            else:
                problem = f"no reference row has the same other keys as {described(row)}"
            message = f"{problem}. Add a condition to where or relative_to."
            raise Refusal(message, "relative_to")
        return found[0]

    def arrange(self) -> None:
        """Complete `inner` and `outer`, so that every row has a place of its own."""
        if len(self.view.quantities) > 1 and "quantity" not in self.shown:
            self.outer.insert(0, "quantity")
        along = [name for name in self._along if name in self.grid.settings]
        bases = self.grid.bases(self.rows, [*along, *self.inner, *self.outer])
        rows = self.rows = self.rows.assign(**{key + BASE: x for key, x in bases.items()})
        if not self.inner:
            self.inner = _whatever_varies(rows, self.outer, along, list(bases))
            if isinstance(self.view, TableKeys):  # so that rivals stand together
                self.inner.sort(key=lambda name: name.removesuffix(BASE) in METHODS)
            if self.kind == "heatmap":
                self.inner, self.outer = [], self.outer + self.inner
        elif self.x and not along:  # a curve against a measured column may run along the SNR
            along = ["snr_db"]
        self._refuse_shared_places(
            list(dict.fromkeys(["quantity", *self.outer, *self.inner, *along]))
        )
        for group, names in zip(self.view.groups, (self.inner, self.outer), strict=True):
            count, limit = _count(rows, names), _MOST[group]
            if count > limit:
                raise Refusal(
                    f"there would be {count:,} {group}, and the limit is {limit}. Select fewer "
                    "rows with where."
                )

    def check_reference(self) -> None:
        """Names as its `x` need an axis of names. Only the figure can tell if they are right."""
        curves, x = getattr(self.view, "reference", None), self.x
        names = [each for each in curves["x"] if isinstance(each, str)] if curves else []
        if names and (x not in self.rows or self.rows[x].dtype.kind in "fi"):
            raise Refusal(f"in its file, x must be a number, not {names[0]!r}", "reference")

    def _refuse_shared_places(self, columns: list[str]) -> None:
        places = self.rows.groupby(columns, dropna=False, sort=False).ngroup()
        if places.is_unique:
            return
        pair = self.rows[places == places[places.duplicated()].iloc[0]].head(2)
        differing = varied(pair, ALL_KEYS)
        first, second = (described(row) for row in pair[differing].to_dict("records"))
        raise Refusal(
            f"the rows {first} and {second} would share a point. Name {' or '.join(differing)} in "
            f"{', '.join(self.view.groups)} or where."
        )


def from_keys(
    grid: Grid, kind: type[Keys], keys: Mapping[str, Any]
) -> tuple[Keys, list[Selection]]:
    """The checked keys of a figure or a table, and its rows against each `x`."""
    view = kind.of(keys)
    try:
        return view, _arranged(grid, view)
    except Refusal as error:
        place = f"{place_of(*error.keys)}: " if error.keys else ""
        raise FairstreamError(f"{place}{error}") from None


def _arranged(grid: Grid, view: View) -> list[Selection]:
    selections = [Selection(grid, view, axes) for axes in view.axes]
    for selection in selections:
        selection.arrange()
        selection.check_reference()
    return selections


def unit_of(grid: Grid, quantity: str) -> str:
    name = (grid.of_one_user(quantity) or [quantity])[0]
    return RATE if name == USER_RATE else Glossary(grid.methods).term(str(name)).unit


def is_linear(grid: Grid, quantity: str) -> bool:
    """Whether it can be shown in decibels. Of a user's metric, only its unit may speak against."""
    if quantity in grid.settings or quantity in TRACED:
        return False
    unit, name = unit_of(grid, quantity), (grid.of_one_user(quantity) or [quantity])[0]
    for metric in grid.methods.get("metrics", {}).values():
        if name in (metric["column"], *metric.get("over_users", ())) and metric.get("is_users"):
            return unit != RATE and not unit.startswith("dB")
    return unit in ("linear", POWER)


def _require(key: str, names: Sequence[str], known: Collection[str], what: str) -> None:
    for name in names:
        if name not in known:
            offered = [each for each in known if not each.endswith("_se")]
            alike = (x for x in offered if x.startswith(name) or x.endswith(f"_{name}"))
            raise Refusal(f"{name!r} is not {what}. {nearest(next(alike, name), offered)}", key)


def _whatever_varies(
    rows: pd.DataFrame, outer: list[str], along: list[str], with_base: list[str]
) -> list[str]:
    """But not what follows from the rest, as the stop may from the algorithm."""
    columns = {key: key + BASE for key in with_base}
    columns.setdefault("snr_db", "power_dbm" if rows.power_dbm.notna().all() else "snr_db")
    keys = [columns.get(key, key) for key in _ORDER]
    # These differ along a curve, or not at all, unless two rows would share a point.
    lesser = ["system", "snr_db", "experiment"]
    if "system" in with_base:
        lesser = [*SIZES, *lesser]
    is_curve = len(along) == 1 and pd.api.types.is_numeric_dtype(rows[along[0]].infer_objects())
    found: list[str] = []
    for names, known in (keys, [] if is_curve else along), (lesser, along):
        for name in varied(rows, dict.fromkeys(names)):
            told = [*outer, *found, *known]
            is_needed = _count(rows, [*told, name]) > _count(rows, told)
            if name not in outer + found + along and (is_needed or name == "algorithm"):
                found.append(name)
    return found


def _count(rows: pd.DataFrame, names: list[str]) -> int:
    return len(rows[list(dict.fromkeys(names))].drop_duplicates()) if names else 1


def styled_names(grid: Grid) -> list[str]:
    """What `curve_styles` may name."""
    values = [(key, x) for key in KEYS for x in grid.cells[key].unique() if isinstance(x, str)]
    values += [("detector", x) for x in grid.methods.get("detector", {})]
    return list(dict.fromkeys(name for pair in values for name in grid.names_of(*pair)))


def _check_curve_styles(study: Study, grid: Grid) -> None:
    known = styled_names(grid)
    for name in study.curve_styles:
        if name not in known:
            problem = f"no method or channel has this label, key or name. {nearest(name, known)}"
            raise FairstreamError(f"{study.place('curve_styles', name)}: {problem}")


def check_views(study: Study, grid: Grid) -> None:
    """Refuse a study's figures and tables before any job, each at its line."""
    _check_curve_styles(study, grid)
    experiments = f"({'|'.join(map(re.escape, study.experiments))})"
    for kind, (always, of_paper) in _TAKEN.items():
        taken = always.replace("EXPERIMENT", experiments)
        if study.report == "paper":
            taken += f"|{of_paper}"
        for name, view in getattr(study, kind).items():
            try:
                if re.fullmatch(taken, name, re.IGNORECASE):
                    raise Refusal("the report has a file of this name already. Choose another.")
                _arranged(grid, view)
            except Refusal as error:
                raise FairstreamError(f"{study.place(kind, name, *error.keys)}: {error}") from None
