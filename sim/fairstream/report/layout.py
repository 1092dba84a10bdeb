"""Which of an experiment's keys go on the axis, into the legend and onto panels."""

from typing import Any

import pandas as pd

from fairstream.figures.style import FEW_DASHES
from fairstream.report.contests import spread_over
from fairstream.views.grid import METHODS, Grid, varied
from fairstream.views.rests import rests

_KEYS = *METHODS, "stop", "starts", "system", "channel", "snr_db", "modulation", "interference"
_CHOICES = *METHODS, "channel", "modulation", "interference"  # whose first value is the usual one
_COLOURS, _FEW_CURVES, _PANELS, _POINTS = 12, 6, 6, 200


def level_of(rows: pd.DataFrame) -> str:
    return "power_dbm" if rows.power_dbm.notna().all() else "snr_db"


def axes_of(grid: Grid, rows: pd.DataFrame) -> list[str]:
    """The number with the most values and the next that makes a curve, or else a key of text."""
    # A matrix of gains is no number, so it stays a name.
    numbers = [level_of(rows), *(x for x in grid.parents if x != "gain_db"), "starts"]
    numbers = [x for x in varied(rows, numbers) if pd.api.types.is_numeric_dtype(rows[x])]
    lengths = {x: _longest_curve(grid, rows, x) for x in numbers}
    swept = sorted((x for x in lengths if lengths[x] > 1), key=lambda x: -lengths[x])
    others = [x for x in swept if lengths[x] > 2 and grid.key_of(x) != grid.key_of(swept[0])]
    others += [x for x in swept[1:] if lengths[x] > 2 and grid.key_of(x) != "system"]
    return [*swept[:1], *others[:1]] or varied(rows, _KEYS)[:1] or ["algorithm"]


def layout(grid: Grid, rows: pd.DataFrame, x: str | None) -> dict[str, Any]:
    """The `panels` and the `where` that keep a figure legible. The rest tells curves apart."""
    where: dict[str, list] = {}
    panels: list[str] = []

    def keep(key: str, most: int) -> int:
        values = rows[key].dropna().unique().tolist()
        if len(values) > most:
            kept = spread_over(len(values), most)
            where[key] = [values[n] for n in ([0] if most == 1 and key in _CHOICES else kept)]
        return min(len(values), most)

    if x:
        keep(x, _COLOURS if x in _KEYS[:4] else _POINTS)
    remainders = rests(grid, rows, [x] if x else []).values()
    curves = [count for each in remainders if (count := each.nunique()) > 1]
    # One algorithm of several keeps its colour, which leaves the dashes for a few rules.
    is_alone = rows.algorithm.nunique() == 1 < grid.cells.algorithm.nunique()
    curves += [1] * (is_alone and not curves and 1 < rows.fairness.nunique() <= FEW_DASHES)
    count = 1
    for key in varied(rows, (key for key in _KEYS if key != grid.key_of(x or ""))):
        key, size = level_of(rows) if key == "snr_db" else key, rows[key].nunique()
        fits = len(curves) == 1 and size <= FEW_DASHES
        if not curves or (fits and (key in METHODS or curves[0] * size <= _FEW_CURVES)):
            curves.append(keep(key, _COLOURS))
        elif (kept := keep(key, _PANELS // count)) > 1:
            panels, count = [*panels, key], count * kept
    return {key: value for key, value in {"panels": panels, "where": where}.items() if value}


def _longest_curve(grid: Grid, rows: pd.DataFrame, x: str) -> int:
    """In a list of unrelated channels or methods, a parameter may differ without being swept."""
    remainders = list(rests(grid, rows, [x]).values())
    return rows[x].groupby(remainders).nunique().max() if remainders else rows[x].nunique()
