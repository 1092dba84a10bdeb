"""The curves of a figure's `reference`, beside its own."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from fairstream.errors import FairstreamError
from fairstream.report.style import Style
from fairstream.study.grid import Grid
from fairstream.study.reference import Curves

_DOTS = 0, (1, 1.5)
_MARKERS = "x+1234"


def reference_points(grid: Grid, curves: Curves, own: pd.DataFrame) -> pd.DataFrame:
    """With the columns that `own` has for drawing. A point without a panel is in every one."""
    file, panels = Path(curves["file"]).name, list(own.panel.unique())
    given = pd.DataFrame({key: x for key, x in curves.items() if key != "file"})
    _require_among(given.panel[given.panel != ""], panels, f"{file} has the panel")
    points = pd.concat(given[given.panel.isin(["", x])].assign(panel=x) for x in panels)
    if "at" in own:
        ticks = list(own.x.unique())
        numbered = dict(zip(own.number, own.x, strict=True))
        points["x"] = [numbered.get(x, x) for x in points.x]
        _require_among(points.x, ticks, f"{file} has the x")
        places = own.groupby(["x", own["style"].map(lambda style: style.color)])["at"].mean()
    elif names := [x for x in points.x if isinstance(x, str)]:
        raise FairstreamError(f"reference: in {file}, x must be a number, not {names[0]!r}")

    styles: dict[str, Style] = {}
    for name in given.curve.unique():
        colour = _colour_of(grid, name, own)
        alike = sum(style.color == colour for style in styles.values())
        marker = _MARKERS[alike % len(_MARKERS)]
        # A line through two points would claim the values between them.
        is_curve = given[given.curve == name].groupby("panel").size().max() > 2
        styles[name] = Style(
            colour, marker, _DOTS if is_curve else "none", "full", 1, is_reference=True
        )
    if "at" in own:  # on the bar of its colour
        pairs = zip(points.x, points.curve, strict=True)
        points["at"] = [places.get((x, styles[y].color), ticks.index(x)) for x, y in pairs]
    taken = {"", *own.curve, *own.line, *own["first"], *own.second}
    shown = points.curve.map(lambda x: f"{x} (reference)".lstrip() if x in taken else x)
    points = points.assign(style=points.curve.map(styles.get), curve=shown, line=shown)
    return points.assign(unreliable=False).infer_objects()


def _require_among(values: pd.Series, known: Sequence[str], what: str) -> None:
    for value in values:
        if value not in known:
            having = ", ".join(map(repr, known))
            raise FairstreamError(f"reference: {what} {value!r}, and the figure has {having}")


def _colour_of(grid: Grid, name: str, own: pd.DataFrame) -> str:
    """That of the curve whose name is part of this one, as `MMSE` is of `MMSE, published`."""
    colours: dict[str, set[str]] = {}
    for row in own.drop_duplicates("line").itertuples():
        for text in row.line, row.first, *grid.names_of("algorithm", str(row.algorithm)):
            colours.setdefault(str(text), set()).add(row.style.color)
    for text in sorted(filter(None, colours), key=len, reverse=True):
        is_part = re.search(rf"(?<![\w-]){re.escape(text)}(?![\w-])", name, re.IGNORECASE)
        if is_part and len(colours[text]) == 1:
            return min(colours[text])
    return "#555555"
