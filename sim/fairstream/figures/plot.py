"""A figure from its keys."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fairstream.errors import FairstreamError
from fairstream.figures import canvas
from fairstream.figures.caption import caption_of
from fairstream.figures.chart import Chart, is_bound, legend_of
from fairstream.figures.panels import Panel, panels_of
from fairstream.figures.source import Source
from fairstream.figures.style import Style, inches, shortened, theme
from fairstream.study.views import FigureKeys
from fairstream.views.arrangement import Arrangement

_SLANT, _TICK_SIZE = 35, 7


class Plot(NamedTuple):
    chart: Chart
    caption: str


@theme()
def plot(source: Source, keys: Mapping[str, Any], axes: Axes | None = None) -> Plot:
    view, arranged = source.arranged(FigureKeys, keys)
    panels = [panel for each in arranged for panel in panels_of(source, view, each)]
    points = pd.concat([panel.points for panel in panels], ignore_index=True)
    bounds = sum(int(is_bound(each.points).sum()) for each in panels if "y" in each.log)
    legend = legend_of(_entries(points), bounds=bounds > 0, lines=panels[0].has_lines)
    titles = [panel.title for panel in panels]
    has_one_y = len({panel.ylabel for panel in panels}) == 1
    width = view.width or ("page" if panels[1:] else "column")
    slanted = _slanted(points, 2.7 if len(panels) % 3 else 1.8)
    if axes is None:
        titles = (
            [f"({chr(97 + n % 26)}) {x}" for n, x in enumerate(titles)] if titles[1:] else titles
        )
        frames = canvas.panels_of(
            titles, legend, width, title=view.title, has_one_y=has_one_y, below=slanted
        )
    elif panels[1:]:
        raise FairstreamError(
            f"ax holds one panel, and this figure has {len(panels)}. Add a where."
        )
    else:
        frames = [axes]
        axes.set_title(view.title or titles[0])
        room = axes.bbox.width / axes.figure.dpi
        canvas.add_legend(axes, legend, room, loc="upper center", bbox_to_anchor=(0.5, -0.2))

    chart = Chart(frames, dict(zip(points.look, points["style"], strict=True)))
    for number, panel in enumerate(panels):
        _draw(chart, number, panel, view, slanted > 0)
        place = frames[number].get_subplotspec()
        is_inner = has_one_y and axes is None and place and not place.is_first_col()
        frames[number].tick_params(labelleft=not is_inner)
        chart.label(number, panel.xlabel, "" if is_inner else panel.ylabel)
    for label in dict.fromkeys(panel.ylabel for panel in panels):
        chart.share_y([number for number, panel in enumerate(panels) if panel.ylabel == label])
    for frame in frames:
        frame.set(**{name: ends for name in ("xlim", "ylim") if (ends := getattr(view, name))})
    return Plot(chart, _caption(source, arranged[0], panels, bounds, chart.left_out))


def _entries(points: pd.DataFrame) -> dict[str, Style]:
    """Each curve, or if that is shorter, each colour and then each dash."""
    curves, firsts, seconds = (
        dict(zip(points[name], points["style"], strict=True))
        for name in ("curve", "first", "second")
    )
    if len(firsts) + len(seconds) >= len(curves) and not points.has_unnamed_colours.any():
        return curves
    plain = Style.number(0)
    colours = {x: plain._replace(colour=y.colour, marker=y.marker) for x, y in firsts.items()}
    marker = "o" if "at" in points or points.is_measured.any() else ""
    dashes = {x: style._replace(colour="#555555", marker=marker) for x, style in seconds.items()}
    return dashes if points.has_unnamed_colours.any() else colours | dashes


def _slanted(points: pd.DataFrame, room: float) -> float:
    """The inches that ticks of text need, if they do not fit side by side."""
    widths = (
        [inches(shortened(x, 26), _TICK_SIZE) for x in points.x.unique()] if "at" in points else [0]
    )
    return max(widths) * np.sin(np.radians(_SLANT)) * (len(widths) * (max(widths) + 0.08) > room)


def _draw(chart: Chart, number: int, panel: Panel, view: FigureKeys, is_slanted: bool) -> None:
    axes, points = chart.panels[number], panel.points
    if panel.has_lines:
        chart.lines(number, points, panel.log, steps=bool(view.cdf))
    else:
        chart.dots(number, points, panel.log)
    if "at" in points:
        names = [shortened(name, 26) for name in panel.ticks]
        slant = {"rotation": _SLANT, "ha": "right", "rotation_mode": "anchor"} if is_slanted else {}
        axes.set_xticks(range(len(names)), names, **slant)  # type: ignore[arg-type]
        axes.set_xlim(-0.6, len(names) - 0.4)
    if view.relative_to and "y" not in panel.log:
        axes.axhline(0, color="#555555", lw=0.6, zorder=1)


def _caption(
    source: Source, arranged: Arrangement, panels: list[Panel], bounds: int, left_out: int
) -> str:
    notes = []
    if any(panel.points.low.notna().any() for panel in panels):
        notes.append(f"{'Bands' if panels[0].has_lines else 'Bars'} are 95% intervals.")
    if bounds:
        notes.append(
            f"At {bounds:,} of the points nothing was counted: an open triangle marks the 95% "
            "upper bound, and the true value may lie far below it."
        )
    if left_out:
        notes.append(f"Points that are null, or 0 on a log axis, and so not drawn: {left_out:,}.")
    return caption_of(source, arranged, "; ".join(dict.fromkeys(x.what for x in panels)), *notes)
