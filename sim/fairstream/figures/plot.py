"""A figure from its keys."""

from collections.abc import Mapping
from itertools import cycle
from string import ascii_lowercase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fairstream.errors import FairstreamError
from fairstream.figures import canvas
from fairstream.figures.caption import caption_of
from fairstream.figures.chart import Chart, is_bound
from fairstream.figures.legend import Legend, add_legend, entries_of, legend_of
from fairstream.figures.panels import Panel, panels_of
from fairstream.figures.source import Source
from fairstream.figures.style import inches, shortened, theme
from fairstream.study.views import FigureKeys
from fairstream.views.arrangement import Arrangement

_SLANT, _TICK_SIZE, _MOST_NAMED = 35, 7, 8


class Plot(NamedTuple):
    chart: Chart
    caption: str


@theme()
def plot(source: Source, keys: Mapping[str, Any], axes: Axes | None = None) -> Plot:
    view, arranged = source.arranged(FigureKeys, keys)
    panels = [panel for each in arranged for panel in panels_of(source, view, each)]
    if len({(panel.title, panel.xlabel) for panel in panels}) > len({x.title for x in panels}):
        panels = [_named_by_x(panel) for panel in panels]
    points = pd.concat([panel.points for panel in panels], ignore_index=True)
    bounds = sum(int(is_bound(each.points).sum()) for each in panels if "y" in each.log)
    legend = legend_of(entries_of(points), bounds=bounds > 0, lines=panels[0].has_lines)
    slanted = max(_slanted(each.ticks, 2.7 if len(panels) % 3 else 1.8) for each in panels)
    has_one_y = axes is None and len({panel.ylabel for panel in panels}) == 1
    if axes is None:
        width = view.width or ("page" if panels[1:] else "column")
        frames = canvas.panels_of(
            _titles(panels), legend, width, title=view.title, has_one_y=has_one_y, below=slanted
        )
    else:
        frames = [_prepared(axes, panels, legend, view.title)]

    chart = Chart(frames, dict(zip(points.look, points["style"], strict=True)))
    for number, (frame, panel) in enumerate(zip(frames, panels, strict=True)):
        _draw(chart, number, panel, view, slanted > 0)
        is_inner = has_one_y and frame.bbox.x0 > frames[0].bbox.x1
        frame.tick_params(labelleft=not is_inner)
        ylabel = "" if is_inner else view.ylabel or panel.ylabel
        chart.label(number, view.xlabel or panel.xlabel, ylabel)
    for axis, labels in ("x", [x.xlabel for x in panels]), ("y", [x.ylabel for x in panels]):
        chart.share(
            axis, *(np.flatnonzero(np.equal(labels, each)).tolist() for each in set(labels))
        )
    for frame in frames:
        _limit(frame, view)
    return Plot(chart, _caption(source, arranged[0], panels, bounds, chart.left_out))


def _named_by_x(panel: Panel) -> Panel:
    """Where only their x tells panels apart, which the CSV does not say."""
    title = ", ".join(filter(None, [panel.title, f"by {panel.xlabel}"]))
    return panel._replace(title=title, points=panel.points.assign(panel=title))


def _titles(panels: list[Panel]) -> list[str]:
    letters = [f"({letter}) " for letter in ascii_lowercase] if panels[1:] else [""]
    return [letter + panel.title for letter, panel in zip(cycle(letters), panels)]


def _prepared(axes: Axes, panels: list[Panel], legend: Legend, title: str | None) -> Axes:
    if panels[1:]:
        raise FairstreamError(f"ax holds one panel, not {len(panels)}. Add a where.")
    axes.set_title(title or panels[0].title)
    room = axes.bbox.width / axes.figure.dpi
    add_legend(axes, legend, room, loc="upper center", bbox_to_anchor=(0.5, -0.2))
    return axes


def _limit(axes: Axes, view: FigureKeys) -> None:
    for axis in "xy":
        if ends := getattr(view, f"{axis}lim"):
            if min(ends) <= 0 and getattr(axes, f"get_{axis}scale")() == "log":
                ends = [end if end > 0 else None for end in ends]
            axes.set(**{f"{axis}lim": ends})


def _slanted(ticks: list[str], room: float) -> float:
    """The inches that ticks of text need, if they do not fit side by side."""
    widths = [inches(shortened(name, 26), _TICK_SIZE) for name in ticks] or [0]
    return max(widths) * np.sin(np.radians(_SLANT)) * (len(widths) * (max(widths) + 0.08) > room)


def _draw(chart: Chart, number: int, panel: Panel, view: FigureKeys, is_slanted: bool) -> None:
    axes, points = chart.panels[number], panel.points
    if panel.has_lines:
        chart.lines(number, points, panel.log, steps=bool(view.cdf))
    else:
        chart.dots(number, points, panel.log)
        if not panel.ticks and len(points) <= _MOST_NAMED:
            _name_dots(axes, points)
    if panel.ticks:
        names = [shortened(name, 26) for name in panel.ticks]
        slant = {"rotation": _SLANT, "ha": "right", "rotation_mode": "anchor"} if is_slanted else {}
        axes.set_xticks(range(len(names)), names, **slant)  # type: ignore[arg-type]
        axes.set_xlim(-0.6, len(names) - 0.4)
    if "y" in panel.log:
        return
    if view.relative_to:
        axes.axhline(0, color="#555555", lw=0.6, zorder=1)
    elif (points.y >= 0).all() and (points.low < 0).any():
        axes.set_ylim(bottom=-0.03 * axes.get_ylim()[1])  # a wide interval is no negative rate


def _name_dots(axes: Axes, points: pd.DataFrame) -> None:
    """Neighbours in the study are often neighbours in the figure, so their names alternate."""
    axes.margins(0.2)
    for dot, rise in zip(points.itertuples(), cycle((6, -11))):
        place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "size": _TICK_SIZE}
        axes.annotate(shortened(dot.curve, 18), (dot.x, dot.y), (0, rise), **place)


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
