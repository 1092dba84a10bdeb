"""What a legend lists, and how it is set within a width."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fairstream.figures.style import THEME, Style, inches, wrapped

Legend = Sequence[tuple[str, Line2D]]
_HANDLE, _LEGEND_SIZE = 0.52, THEME["legend.fontsize"]


def entries_of(points: pd.DataFrame) -> dict[str, Style]:
    """Each curve, or if that is shorter, each colour and then each dash."""
    curves, firsts, seconds = (
        dict(zip(points[name], points["style"], strict=True))
        for name in ("curve", "first", "second")
    )
    if len(firsts) + len(seconds) >= len(curves) and not points.has_unnamed_colours.any():
        return curves if any(curves) else firsts
    plain = Style.number(0)
    colours = {x: plain._replace(colour=y.colour, marker=y.marker) for x, y in firsts.items()}
    marker = "o" if "at" in points or points.is_measured.any() else ""
    dashes = {x: style._replace(colour="#555555", marker=marker) for x, style in seconds.items()}
    return dashes if points.has_unnamed_colours.any() else colours | dashes


def legend_of(styles: Mapping[str, Style], *, bounds: bool = False, lines: bool = True) -> Legend:
    """With `bounds`, it explains the mark of a count of zero."""

    def handle(style: Style) -> Line2D:
        if lines:
            return Line2D([], [], color=style.colour, marker=style.marker, dashes=style.dashes)
        return Line2D([], [], ls="", **style.as_marks())

    bound = "none counted: 95% upper bound", Line2D([], [], c="k", marker="v", mfc="none", ls="")
    return [(name, handle(style)) for name, style in styles.items() if name] + [bound] * bounds


def add_legend(parent: Figure | Axes, legend: Legend, room: float, **place: Any) -> None:
    if not legend:
        return
    labels, columns = flowed(legend, room)
    shown = parent.legend([x for _, x in legend], [""] * len(labels), ncols=columns, **place)
    # Set afterwards, since a legend may skip a label that starts with an underscore.
    for text, label in zip(shown.get_texts(), labels, strict=True):
        text.set_text(label)


def flowed(legend: Legend, room: float) -> tuple[list[str], int]:
    """The labels, and the columns that give the fewest lines within the room."""
    labels = [wrapped(label, room - _HANDLE - 0.2, _LEGEND_SIZE) for label, _ in legend]
    widths = [_HANDLE + inches(label, _LEGEND_SIZE) for label in labels]
    for lines in range(1, len(labels)):
        columns = ceil(len(labels) / lines)
        if sum(part.max() for part in np.array_split(widths, columns)) <= room - 0.1:
            return labels, columns
    return labels, 1
