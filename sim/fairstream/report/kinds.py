"""The kinds of figure that seaborn draws. It is slow to import, so nothing else needs this file."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.markers import MarkerStyle

from fairstream.report.chart import Chart, error_bars, set_scales
from fairstream.report.formatting import shown

_INK = "#222222"
_WHISKERS = 4.999, 95.001  # they end at the last value within: the 5th and the 95th percentile
_MOST_NUMBERS = 80  # that are written into a heatmap


def draw(kind: str, chart: Chart, panel: int, points: pd.DataFrame, log: str) -> None:
    axes = chart.panels[panel]
    placed = chart.placed(panel, points, "" if kind == "histogram" else log)
    with warnings.catch_warnings():  # seaborn uses some names that Matplotlib is replacing
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        warnings.simplefilter("ignore", DeprecationWarning)
        for name, part in placed.groupby("line", sort=False):
            style = chart.styles[name]
            if style.is_reference:  # with an outline, as it may lie on a bar of its colour
                axes.plot(part.x, part.y, style.marker, color=_INK, mew=2, zorder=3)
                axes.plot(part.x, part.y, zorder=3, **style.as_marks())
            else:
                _KINDS[kind](axes, part, style)
    set_scales(axes, log)
    if kind == "scatter" and len(placed):
        _diagonal(axes)
    if "at" in points:
        axes.grid(False, axis="x")


def _at(point: Any, values: Any, axes: Axes) -> dict[str, Any]:
    """seaborn's arguments for one bar, box or violin."""
    place = {"x": np.full(len(values), point.x), "y": values, "native_scale": True, "orient": "v"}
    return place | {"width": 0.9 * point.room, "saturation": 1, "ax": axes}


def _bars(axes: Axes, points: pd.DataFrame, style: Any) -> None:
    for point in points.itertuples():
        sns.barplot(**_at(point, [point.y], axes), errorbar=None)
        axes.patches[-1].set(**style.as_area())
    error_bars(axes, points, _INK)


def _boxes(axes: Axes, points: pd.DataFrame, style: Any) -> None:
    lines: dict[str, Any] = {"linecolor": _INK, "linewidth": 0.7}
    for point in points.itertuples():
        sns.boxplot(**_at(point, point.values, axes), whis=_WHISKERS, showfliers=False, **lines)
        axes.patches[-1].set(**style.as_area())


def _violins(axes: Axes, points: pd.DataFrame, style: Any) -> None:
    for point in points.itertuples():
        before = len(axes.collections)
        sns.violinplot(**_at(point, point.values, axes), cut=0, inner=None, linewidth=0.7)
        for body in axes.collections[before:]:  # a constant has none
            body.set(**style.as_area())
        axes.vlines(point.x, point.q1, point.q3, color=_INK, lw=2)
        axes.plot(point.x, point.y, "o", mfc="w", mec=_INK, ms=3, mew=0.6, fillstyle="full")


def _histogram(axes: Axes, points: pd.DataFrame, style: Any) -> None:
    edges = [*points.left, points.right.iloc[-1]]
    bins = {"x": points.x, "weights": points.y, "bins": edges, "element": "step", "ax": axes}
    sns.histplot(**bins, color=style.colour, alpha=0.15, lw=0)
    sns.histplot(**bins, color=style.colour, fill=False, ls=style.linestyle)


def _scatter(axes: Axes, points: pd.DataFrame, style: Any) -> None:
    marker = MarkerStyle("o" if style.marker.lower() == "none" else style.marker, "full")
    look = {"marker": marker, "s": 7, "alpha": 0.6, "linewidth": 0 if marker.is_filled() else 0.5}
    sns.scatterplot(
        x=points.x.to_numpy(), y=points.y.to_numpy(), color=style.colour, ax=axes, **look
    )


def _diagonal(axes: Axes) -> None:
    ends = np.concatenate([axes.get_xlim(), axes.get_ylim()])
    limits = ends.min(), ends.max()
    axes.plot(limits, limits, color="#555555", lw=0.6, zorder=0.9)
    axes.set(xlim=limits, ylim=limits)


_KINDS = {
    "bar": _bars,
    "box": _boxes,
    "violin": _violins,
    "histogram": _histogram,
    "scatter": _scatter,
}


def colours_of(values: pd.Series, is_log: bool, centre: float | None) -> dict[str, Any]:
    """One scale for all panels of a quantity. About a `centre`, the two sides differ in hue."""
    values = values[np.isfinite(values)]
    if is_log and (values > 0).any():
        return {"norm": LogNorm(values[values > 0].min(), values.max()), "cmap": "viridis"}
    low, high = (values.min(), values.max()) if len(values) else (0, 1)
    if centre is None:
        return {"norm": Normalize(low, high), "cmap": "viridis"}
    reach = max(high - centre, centre - low)
    return {"norm": Normalize(centre - reach, centre + reach), "cmap": "RdBu"}


def heatmap(axes: Axes, cells: pd.DataFrame, colours: dict[str, Any], label: str) -> None:
    """`cells` has its first row at the bottom. One without a colour stays white."""
    lacking = ~np.isfinite(cells) | ((cells <= 0) & isinstance(colours["norm"], LogNorm))
    numbers = cells.map(lambda value: shown(value, 3))
    has_numbers = cells.size <= _MOST_NUMBERS and numbers.map(len).max().sum() <= 44
    sns.heatmap(
        cells,
        mask=lacking,
        vmin=colours["norm"].vmin,
        vmax=colours["norm"].vmax,
        annot=numbers if has_numbers else False,
        annot_kws={"size": "small"},
        fmt="",
        xticklabels="auto",
        yticklabels="auto",
        cbar_kws={"label": label},
        ax=axes,
        **colours,
    )
    axes.invert_yaxis()
    axes.grid(False)
    axes.tick_params(length=0)
    axes.tick_params("y", labelrotation=0)
