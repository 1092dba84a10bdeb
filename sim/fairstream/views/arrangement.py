"""Where each row of a view stands: on which curve and panel, or in which row and column."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from fairstream.storage.schema import SIZES
from fairstream.study.fields import Refusal
from fairstream.study.views import FigureKeys, TableKeys, View
from fairstream.views.grid import ALL_KEYS, METHODS, REST, Grid, varied
from fairstream.views.references import described, with_references
from fairstream.views.rests import rests
from fairstream.views.selection import Selection, require

_MOST = {"curves": 100, "panels": 24, "rows": 2000, "columns": 200}
_ORDER = (*METHODS, "stop", "starts", "system", "channel", "snr_db", "stream", *ALL_KEYS[1:])


@dataclass(frozen=True)
class Arrangement:
    selection: Selection
    rows: pd.DataFrame  # with `quantity`, and under `relative_to` with `reference`
    inner: list[str]  # the columns that tell curves apart, or a table's rows
    outer: list[str]  # the same for panels, or a table's columns


def arrange(grid: Grid, view: View) -> list[Arrangement]:
    """One for each `x`."""
    if isinstance(view, TableKeys):
        return [_arranged(grid, view, "value", None, "rows", "columns")]
    assert isinstance(view, FigureKeys)
    if view.cdf:
        return [_arranged(grid, view, "cdf", None, "curves", "panels")]
    return [_arranged(grid, view, "y", x, "curves", "panels") for x in view.x]


def _arranged(grid: Grid, view: View, key: str, x: str | None, *groups: str) -> Arrangement:
    inner, outer = (list(getattr(view, group)) for group in groups)
    for group in groups:
        require(group, getattr(view, group), [*grid.settings, "quantity"], "key or parameter")
    selection = Selection(grid, view, key, x, inner + outer)
    rows = selection.rows()
    if x in rows and rows[x].isna().all():
        raise Refusal(f"none of these rows has a value of {x}", "x")
    if view.relative_to:
        rows = with_references(selection, rows)
    if len(selection.quantities) > 1 and "quantity" not in inner + outer:
        outer.insert(0, "quantity")
    along = [x] if x in grid.settings else []
    remainders = rests(grid, rows, [*along, *inner, *outer])
    rows = rows.assign(**{parent + REST: texts for parent, texts in remainders.items()})
    if not inner:
        inner += _whatever_varies(rows, outer, along, list(remainders))
        if key == "value":  # so that rivals stand together
            inner.sort(key=lambda name: name.removesuffix(REST) in METHODS)
    elif x and not along:  # a curve against a measured column may run along one key
        along = [name for name in _free(rows, inner + outer) if name == "snr_db"]
    _refuse_shared(rows, [*outer, *inner, *along], groups)
    for group, names in zip(groups, (inner, outer), strict=True):
        if (count := _count(rows, names)) > _MOST[group]:
            raise Refusal(f"there would be {count:,} {group}, over {_MOST[group]}. Add a where.")
    return Arrangement(selection, rows, inner, outer)


def _whatever_varies(
    rows: pd.DataFrame, outer: list[str], along: list[str], parents: list[str]
) -> Iterator[str]:
    """But not what follows from the rest, as the stop may from the algorithm."""
    told = list(outer)
    level = "power_dbm" if rows.power_dbm.notna().all() else "snr_db"
    is_joined = bool(along) and pd.api.types.is_numeric_dtype(rows[along[0]].infer_objects())
    keys = [x + REST if x in parents else level if x == "snr_db" else x for x in _ORDER]
    # These differ along a curve, or not at all, unless two rows would share a point.
    lesser = [*(SIZES if "system" in parents else ()), "system", "snr_db", "experiment"]
    for names, known in (keys, [] if is_joined else along), (lesser, along):
        for name in varied(rows, dict.fromkeys(names)):
            is_needed = _count(rows, [*told, *known, name]) > _count(rows, [*told, *known])
            if name not in told + along and (is_needed or name == "algorithm"):
                told.append(name)
                yield name


def _count(rows: pd.DataFrame, names: list[str]) -> int:
    return len(rows[list(dict.fromkeys(names))].drop_duplicates()) if names else 1


def _free(rows: pd.DataFrame, told: list[str]) -> list[str]:
    return [x for x in varied(rows, ALL_KEYS) if _count(rows, [*told, x]) > _count(rows, told)]


def _refuse_shared(rows: pd.DataFrame, told: list[str], groups: tuple[str, ...]) -> None:
    told = list(dict.fromkeys(["quantity", *told]))
    if (places := rows.groupby(told, dropna=False, sort=False).ngroup()).is_unique:
        return
    pair = rows[places == places[places.duplicated()].iloc[0]].head(2)
    differing = varied(pair, ALL_KEYS)
    first, second = (described(row) for row in pair[differing].to_dict("records"))
    raise Refusal(
        f"the rows {first} and {second} would share a point. Name {' or '.join(differing)} in "
        f"{', '.join(groups)} or where."
    )
