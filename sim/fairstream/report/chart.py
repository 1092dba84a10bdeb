"""Panels above one legend, and the points on them.

Points are frames of `curve`, `x`, `y` and the interval `low`, `high`. A column `line` names each
point's style, where its curve does not.
"""

import re
import warnings
from collections.abc import Mapping, Sequence
from io import BytesIO
from math import ceil
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.ticker import Formatter, LogLocator, NullLocator

from fairstream.report.formatting import as_csv, times_ten_to
from fairstream.report.style import WIDTHS, Settings, Style, unless_changed, wrapped
from fairstream.results.statistics import Row

COLUMNS = ["curve", "panel", "x", "y", "low", "high", "unreliable"]
# What a CSV has besides, by the figure's kind.
_FURTHER = (
    *("value", "along", "x_low", "x_high", "p5", "q1", "q3", "p95"),
    *("left", "right", "count", "trial"),
)
_DRAWN = "line", "at", "room", "values"  # that no CSV has
DPI = 200
_PANEL_HEIGHT, _LABELS = 1.75, 0.55  # inches: of the axes, and roughly of what stands around them
_FEW_POINTS, _BAND = 25, 0.15
_DOTTED: dict[str, Any] = {"linestyles": [(0, (1, 1.5))], "lw": 0.8}
_FONT_TYPES: list[Any] = ["pdf.fonttype", "ps.fonttype"]
# An upper bound: a bar at the value, with an arrow below it. No curve has such a marker.
BOUND = Path(
    [(-0.45, 0), (0.45, 0), (0, 0), (0, -1), (-0.3, -0.6), (0, -1), (0.3, -0.6)],
    [Path.MOVETO, Path.LINETO] * 2 + [Path.MOVETO, Path.LINETO, Path.LINETO],
)
Entries = Sequence[tuple[str, Artist]]  # of a legend


class ThemedFigure(Figure):
    """Keeps its fonts wherever it is saved, and shows itself in a notebook."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Matplotlib looks these up only when it draws.
        keys = [key for key in mpl.rcParams if re.search(r"^font|^mathtext|fonttype|hashsalt", key)]
        self._fonts: Settings = {key: mpl.rcParams[key] for key in keys}

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(unless_changed(self._fonts)):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return _saved(self, "png")


def _saved(figure: Any, suffix: str) -> bytes:
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}  # equal results, equal files
    file = BytesIO()
    figure.savefig(file, format=suffix, metadata=undated.get(suffix))
    return file.getvalue()


def _make_bands_opaque(axes: Axes) -> None:
    """EPS has no transparency, so a band gets the colour that it has on white."""
    bands: list[Any] = [*axes.collections, *axes.patches]
    for band in bands:
        if band.get_alpha() == _BAND and np.size(band.get_facecolor()):
            colour = np.ravel(band.get_facecolor())[:3]
            band.set(alpha=None, facecolor=1 - _BAND * (1 - colour), zorder=0)


def new_panels(
    titles: Sequence[str],
    entries: Entries,
    width: str,
    *,
    title: str | None = None,
    has_one_y: bool = False,
    below: float = 0,
) -> list[Axes]:
    """In a figure of exactly this width. `below` is the room for long ticks, in inches."""
    inches, count = WIDTHS[width], len(titles)
    if width == "column":
        across = 1
    elif has_one_y and count % 3 == 0:
        across = 3
    else:
        across = min(count, 2)
    down = ceil(count / across)
    figure = ThemedFigure(figsize=(inches, 1), dpi=DPI, layout="constrained")
    height = down * (_PANEL_HEIGHT + _LABELS + below)
    if title:
        height += figure.suptitle(wrapped(title, inches - 0.2)).get_window_extent().height / DPI
    figure.set_figheight(height)
    if entries:
        add_legend_below(figure, entries)
    room, places = inches / across - _LABELS, figure.add_gridspec(down, across)
    return [figure.add_subplot(places[n], title=wrapped(x, room)) for n, x in enumerate(titles)]


def legend_of(
    styles: Mapping[str, Style],
    *,
    kind: str = "line",
    bounds: bool = False,
    unreliable: bool = False,
) -> Entries:
    """`kind` is a figure's, or `dots`.

    It may also explain the marks of a count of zero, and of an unreliable interval.
    """

    def handle(style: Style) -> Artist:
        if kind == "line":
            return Line2D([], [], **style.as_line())
        if kind == "histogram":
            return Line2D([], [], color=style.colour, ls=style.linestyle)
        if kind == "scatter":
            return Line2D([], [], ms=3, **style._replace(fill="full").as_marks())
        if kind in ("bar", "box", "violin") and not style.is_reference:
            return Patch(**style.as_area())
        return Line2D([], [], **style.as_marks())

    entries = [(name, handle(style)) for name, style in styles.items() if name]
    if bounds:
        arrow = Line2D([], [], **_as_bound("k"))
        entries.append(("none counted: 95% upper bound", arrow))
    if unreliable:
        dots = Path([(0, y) for y in (-5, -3, -1, 1, 3, 5)], [Path.MOVETO, Path.LINETO] * 3)
        bar = Line2D([], [], c="k", marker=MarkerStyle(dots), ms=6, mew=0.8, ls="")
        entries.append(("unreliable interval", bar))
    return entries


def _as_bound(colour: str) -> dict[str, Any]:
    return {"color": colour, "marker": BOUND, "mfc": "none", "ms": 13, "ls": ""}


def add_legend(
    parent: Figure | Axes, entries: Entries, room: float, *, is_inside: bool = False, **place: Any
) -> Legend:
    """In the fewest lines that fit so many inches, or inside the axes in one column."""
    labels = [wrapped(label, room - 0.75, mpl.rcParams["legend.fontsize"]) for label, _ in entries]
    counts = {1} if is_inside else {ceil(len(labels) / (n + 1)) for n in range(len(labels))}
    for columns in sorted(counts, reverse=True):
        legend = parent.legend([x for _, x in entries], [""] * len(labels), ncols=columns, **place)
        # Set afterwards, since a legend may skip a label that starts with an underscore.
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
        if columns == 1 or legend.get_window_extent().width <= (room - 0.1) * legend.figure.dpi:
            break
        legend.remove()
    return legend


def add_legend_below(figure: Figure, entries: Entries) -> None:
    """The figure grows by its height."""
    width = figure.get_figwidth()
    legend = add_legend(figure, entries, width, loc="outside lower center", frameon=False)
    figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)


def covers_data(legend: Legend, axes: Axes) -> bool:
    """Whether it hides part of a line, a marker, an interval or a name."""
    axes.figure.figure.draw_without_rendering()  # the whole figure, if these are in a part of it
    half_a_marker = mpl.rcParams["lines.markersize"] / 2 * axes.figure.dpi / 72
    box = legend.get_window_extent().padded(half_a_marker)
    for line in axes.lines:
        path = line.get_transform().transform_path(line.get_path())
        is_joined = line.get_linestyle() != "None"
        if box.count_contains(path.vertices) or (is_joined and path.intersects_bbox(box, False)):
            return True
    for intervals in axes.collections:
        paths = map(intervals.get_transform().transform_path, intervals.get_paths())
        if any(path.intersects_bbox(box) for path in paths):
            return True
        offsets = intervals.get_offset_transform().transform(intervals.get_offsets())
        if box.count_contains(offsets):  # of a scatter
            return True
    return any(box.overlaps(each.get_window_extent()) for each in (*axes.patches, *axes.texts))


def is_bound(points: pd.DataFrame) -> pd.Series:
    return (points.y == 0) & (points.high > 0)


def is_unreliable(points: pd.DataFrame) -> pd.Series:
    return points.unreliable.isin([True]) & np.isfinite(points.y)


class Chart:
    def __init__(
        self, panels: Sequence[Axes], styles: Mapping[str, Style], formats: Sequence[str] = ()
    ) -> None:
        self.panels, self.styles, self.formats = panels, styles, formats or ["pdf"]
        self.figure: Any = panels[0].figure
        self.means: dict[str, list[Row]] = {}  # the rows whose mean it shows, by metric
        self.left_out = 0  # points that have no place on their axes
        self._embedding = {key: mpl.rcParams[key] for key in _FONT_TYPES}
        self._drawn: list[pd.DataFrame] = []

    def lines(self, panel: int, points: pd.DataFrame, log: str = "", steps: bool = False) -> None:
        """Curves in their bands. `log` names the logarithmic axes. A null `x` is a level."""
        axes = self.panels[panel]
        first_line = len(axes.lines)  # the caller's axes may have some
        placed = self.placed(panel, points, log).sort_values("x", kind="stable")
        for level in placed[placed.x.isna()].itertuples():
            _level(axes, level, self.styles[level.line])
        for name, curve in placed.dropna(subset="x").groupby("line", sort=False):
            _curve(axes, curve, self.styles[name], steps)
        for number, line in enumerate(axes.lines[first_line:]):
            line.set_zorder(2.2 if line.is_dashed() else 2.1)  # a solid line shows through the gaps
            if np.size(line.get_xdata()) > _FEW_POINTS:  # staggered, so that equal curves all show
                line.set_markevery((0.03 * (number % 6), 0.18))
        ticks = np.unique(points.x.dropna())
        if "x" not in log and 0 < len(ticks) <= 8 and (np.diff(ticks) > np.ptp(ticks) / 9).all():
            axes.set_xticks(ticks)
        set_scales(axes, log)

    def paths(self, panel: int, points: pd.DataFrame, log: str = "") -> None:
        """Curves in the order of their points, with error bars in both directions."""
        axes = self.panels[panel]
        for name, path in self.placed(panel, points, log).groupby("line", sort=False):
            style = self.styles[name]
            error_bars(axes, path, style.colour)
            axes.hlines(path.y, path.x_low, path.x_high, color=style.colour)
            axes.plot(path.x, path.y, **style.as_line())
        set_scales(axes, log)

    def dots(self, panel: int, points: pd.DataFrame, log: str = "") -> None:
        """Marks on their error bars. Where `x` is text, the column `at` has its place."""
        axes = self.panels[panel]
        for name, dots in self.placed(panel, points, log).groupby("line", sort=False):
            style = self.styles[name]
            error_bars(axes, dots, style.colour)
            axes.plot(dots.x, dots.y, **style.as_marks())
        axes.margins(0.1)
        set_scales(axes, log)

    def label(self, panel: int, x: str, y: str) -> None:
        """Constrained layout makes room across a label, but not along it."""
        axes = self.panels[panel]
        width = axes.bbox.width / self.figure.dpi
        axes.set(xlabel=wrapped(x, width + 0.2), ylabel=wrapped(y, _PANEL_HEIGHT + 0.1))

    def share(self, axis: str, *groups: Sequence[int]) -> None:
        """Give each group of drawn panels one range along `x` or `y`."""
        for group in groups:
            panels = [self.panels[number] for number in group if self.panels[number].has_data()]
            limits = [getattr(axes, f"get_{axis}lim")() for axes in panels]
            for axes in panels:
                axes.set(**{f"{axis}lim": (np.min(limits), np.max(limits))})

    @property
    def points(self) -> pd.DataFrame:
        return pd.concat(self._drawn, ignore_index=True)

    def files(self) -> dict[str, bytes]:
        """By suffix."""
        if engine := self.figure.get_layout_engine():  # once, and not twice for each file
            engine.execute(self.figure)
            self.figure.set_layout_engine(None)
        images = {}
        for suffix in sorted({"png", *self.formats}, key=["png", "pdf", "svg", "eps"].index):
            if suffix == "eps":
                for axes in self.panels:
                    _make_bands_opaque(axes)
            with mpl.rc_context(self._embedding):
                images[suffix] = _saved(self.figure, suffix)
        return images | {"csv": as_csv(self.points).encode()}

    def record(self, points: pd.DataFrame) -> None:
        """For the CSV."""
        self._drawn.append(points[[*COLUMNS, *(name for name in _FURTHER if name in points)]])

    def placed(self, panel: int, points: pd.DataFrame, log: str) -> pd.DataFrame:
        """What is left to draw. On a log axis a zero has no place, so its bound is marked."""
        axes = self.panels[panel]
        title = points.get("panel", axes.get_title())
        used = [*COLUMNS, *(name for name in (*_FURTHER, *_DRAWN) if name in points)]
        points = points.reindex(columns=used).assign(panel=title)  # the rest would slow each step
        fits = np.isfinite(points.y)
        if "y" in log:
            fits &= (points.y > 0) | is_bound(points)
        if "x" in log:
            fits &= ~(points.x <= 0)
        self.left_out += int((~fits).sum())
        points["unreliable"] = is_unreliable(points)
        points = points.assign(line=points.get("line", points.curve))[fits]
        self.record(points)
        points = points.drop(columns=["curve", "panel"]).assign(x=points.get("at", points.x))
        if "y" not in log:
            return points
        for zero in points[is_bound(points)].itertuples():
            mark = _as_bound(self.styles[zero.line].colour)
            if np.isnan(zero.x):
                axes.plot(0.5, zero.high, transform=axes.get_yaxis_transform(), **mark)
            else:
                axes.plot(zero.x, zero.high, **mark)
                axes.update_datalim([(zero.x, zero.high / 2)])  # room for the arrow
        low = points.low.clip(lower=points.y / 100).mask(np.isinf(points.low), points.low)
        return points.assign(low=low)[points.y > 0]


def _level(axes: Axes, point: Any, style: Style) -> None:
    """A value that has no x, across the whole panel."""
    across, ends = axes.get_yaxis_transform(), np.array([point.low, point.high])
    axes.plot([0, 0.5, 1], [point.y] * 3, markevery=[1], transform=across, **style.as_line())
    if point.unreliable:
        ends[np.isinf(ends)] = point.y
        axes.vlines(0.5, *ends, color=style.colour, transform=across, **_DOTTED)
    elif np.isfinite(ends).all():
        axes.axhspan(*ends, color=style.colour, alpha=_BAND, lw=0)


def _curve(axes: Axes, points: pd.DataFrame, style: Style, steps: bool) -> None:
    """A band needs two reliable neighbours. Any other interval is a bar."""
    x, y, low, high = (points[name].to_numpy(float) for name in ("x", "y", "low", "high"))
    unreliable = points.unreliable.to_numpy()
    if len(x) == 1 and not style.size:  # it has no line to show it
        style = style._replace(size=1)
    axes.plot(x, y, drawstyle="steps-post" if steps else "default", **style.as_line())
    band: dict[str, Any] = {"color": style.colour, "alpha": _BAND, "lw": 0}
    axes.fill_between(x, low, high, ~unreliable, step="post" if steps else None, **band)
    padded = np.concatenate([[True], unreliable, [True]])
    has_bar = unreliable | (padded[:-2] & padded[2:])
    if has_bar.any():
        error_bars(axes, points[has_bar], style.colour)


def error_bars(axes: Axes, points: pd.DataFrame, colour: str) -> None:
    """An unreliable interval is dotted, and its open end is not drawn."""
    reliable, rough = points[~points.unreliable], points[points.unreliable]
    if len(reliable):
        axes.vlines(reliable.x, reliable.low, reliable.high, color=colour)
    if len(rough):
        if len(rough) > _FEW_POINTS:  # as along a trace
            rough = rough.iloc[:: len(rough) // 6]
        low, high = (end.mask(np.isinf(end), rough.y) for end in (rough.low, rough.high))
        axes.vlines(rough.x, low, high, color=colour, **_DOTTED)


def set_scales(axes: Axes, log: str) -> None:
    """Of axes that have been drawn on. `log` names the logarithmic ones, as in "xy"."""
    if not axes.has_data():
        axes.text(0.5, 0.5, "no values to draw", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    for name in log:
        if getattr(axes.dataLim, f"{name}1") <= 0:
            continue
        with warnings.catch_warnings():  # of a single value, for which the axis is then widened
            warnings.filterwarnings("ignore", "Attempting to set identical")
            axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        axis.set(major_locator=_Decades(), major_formatter=_Powers(), minor_locator=NullLocator())


class _Decades(LogLocator):
    """With ticks within the decades, if there are few."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        if high > 300 * low:
            steps = [1]
        elif high > 5 * low:
            steps = [1, 2, 5]
        else:
            steps = list(range(1, 10))
        self.set_params(subs=steps, numticks=8)
        return super().tick_values(vmin, vmax)


class _Powers(Formatter):
    """Decimals if they are all short, and else powers of ten in plain text."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        low, high = sorted(self.axis.get_view_interval()) if self.axis else (x, x)
        if (low > 0.005 and high < 5000) or 1 <= x <= 10:
            return f"{x:g}"
        mantissa, _, exponent = f"{x:.2e}".partition("e")
        return f"{float(mantissa):g}{times_ten_to(int(exponent))}".removeprefix("1×")
