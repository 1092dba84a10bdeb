"""A figure from its keys."""

from collections.abc import Callable, Iterator, Mapping
from itertools import cycle
from pathlib import Path
from string import ascii_lowercase
from typing import Any, NamedTuple, cast

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fairstream.errors import FairstreamError
from fairstream.report.chart import (
    Chart,
    Entries,
    add_legend,
    add_legend_below,
    covers_data,
    is_bound,
    is_unreliable,
    legend_of,
    new_panels,
)
from fairstream.report.formatting import for_matplotlib
from fairstream.report.labels import UNRELIABLE, Labels, caption_of, in_decibels, with_unit
from fairstream.report.points import MOST_DOTS, in_order, points_of
from fairstream.report.references import reference_points
from fairstream.report.style import (
    FEW_DASHES,
    Style,
    Styles,
    font_settings,
    inches,
    settings_of,
    shortened,
    unless_changed,
    wrapped,
)
from fairstream.results.reader import Results
from fairstream.results.statistics import Row
from fairstream.storage.columns import RATE
from fairstream.storage.schema import STREAM, Term
from fairstream.study.figure_keys import FigureKeys
from fairstream.study.grid import ALL_KEYS, METHODS
from fairstream.study.selection import TRACED, Selection, from_keys, is_linear

_WIDE = 30  # a range that calls for a log axis
_LOG_AXES = {"linear": "", "log": "y", "logx": "x", "logy": "y", "loglog": "xy"}
_SPREADS = "box", "violin"
_AREAS = "bar", *_SPREADS
_NOTES = {
    "bar": "The lines on the bars are 95% intervals.",
    "box": "A box has the median and the quartiles. Whiskers reach the 5th and 95th percentile.",
    "violin": "The dot is the median, and the bar spans the quartiles.",
    "heatmap": "The CSV file has the 95% intervals.",
    "scatter": f"Each curve shows at most the first {MOST_DOTS:,} values.",
}
_SLANT, _MOST_NAMED = 35, 8
_MOST_INSIDE = 6  # entries of a legend that leaves room for the curves


class Plot(NamedTuple):
    chart: Chart
    caption: str


class Panel(NamedTuple):
    points: pd.DataFrame
    title: str  # as in the CSV
    heading: str  # as drawn
    x_name: str  # with its unit. Panels of one name share their range
    y_name: str
    what: str  # for the caption
    log: str  # the logarithmic axes
    kind: str  # the figure's, or `dots` for points that no line joins
    ticks: list[str]  # where x is text
    xlabel: str = ""  # as drawn
    ylabel: str = ""
    colours: str = ""  # what those of a heatmap show

    @property
    def shows_bounds(self) -> bool:
        return "y" in self.log and self.kind != "heatmap"


def plot(results: Results, keys: Mapping[str, Any], axes: Axes | None = None) -> Plot:
    """In the study's style, but for the settings that the caller has changed."""
    with mpl.rc_context(unless_changed(settings_of(results.study))):
        return _plot(results, keys, axes)


def _plot(results: Results, keys: Mapping[str, Any], axes: Axes | None) -> Plot:
    def typeset(text: str) -> str:
        return for_matplotlib(text, results.study.get("math", False))

    view, selections = from_keys(results.grid, FigureKeys, keys)
    panels = [panel for each in selections for panel in _panels(results, view, each)]
    if len({(panel.title, panel.x_name) for panel in panels}) > len({x.title for x in panels}):
        panels = [_named_by_x(panel) for panel in panels]
    if axes is not None and len(panels) > 1:
        raise FairstreamError(f"ax holds one panel, not {len(panels)}. Add a where.")
    points = pd.concat([panel.points for panel in panels], ignore_index=True)
    styles = _legend_styles(points)
    if view.kind in _AREAS and not points.curve.any():  # the ticks name them
        styles = {}
    if view.reference:
        given = reference_points(results.grid, view.reference, points)
        styles |= dict(zip(given.line, given["style"], strict=True))
        panels = [_with_points(panel, given[given.panel == panel.title]) for panel in panels]
    styles = {typeset(name): style for name, style in styles.items()}
    panels = [_typeset(panel, view, typeset) for panel in panels]
    title = typeset(view.title or "")
    texts = [title, *styles]
    for panel in panels:
        texts += [panel.heading, panel.xlabel, panel.ylabel, panel.colours, *panel.ticks]
        texts += [*panel.points.shown_y] if panel.colours else []
    fonts, missing = font_settings(texts)
    mpl.rcParams.update(fonts)

    chart = _chart(panels, view, title, axes)
    chart.means = _means_shown(view, selections)
    bounds = sum(int(is_bound(each.points).sum()) for each in panels if each.shows_bounds)
    legend = legend_of(
        styles,
        kind=panels[0].kind,
        bounds=bounds > 0,
        unreliable=view.kind not in _SPREADS and _rough_points(panels) > 0,
    )
    if legend and view.legend != "none" and view.kind != "heatmap":
        may_be_inside = results.study.get("style") == "ieee" and len(legend) <= _MOST_INSIDE
        _place_legend(chart.panels[0], legend, view.legend, may_be_inside, owns_figure=axes is None)
    caption = _caption(results, view, selections[0], panels, bounds, chart.left_out)
    if view.reference:
        caption += f" The crosses are from {Path(view.reference['file']).name}."
    if missing:
        caption += f" Warning: no installed font has {missing}, so the figure shows boxes."
    return Plot(chart, caption)


def _means_shown(view: FigureKeys, selections: list[Selection]) -> dict[str, list[Row]]:
    """By metric, the rows that it compares as a finding does: whole, and at their end."""
    found: dict[str, list[Row]] = {}
    for selection in selections:
        is_in_parts = any(key in selection.rows for key in STREAM)
        if is_in_parts or selection.x in TRACED or (view.percentile, view.below) != (None, None):
            continue
        keys = [x for x in (*ALL_KEYS, "quantity", "reference") if x in selection.rows]
        for row in selection.rows[keys].to_dict("records"):
            rows = [row, row | row.get("reference", {})] if view.relative_to else [row]
            found.setdefault(row["quantity"], []).extend(rows)
    return found


def _with_points(panel: Panel, further: pd.DataFrame) -> Panel:
    return panel._replace(points=pd.concat([panel.points, further], ignore_index=True))


def _chart(panels: list[Panel], view: FigureKeys, title: str, axes: Axes | None) -> Chart:
    """The panels, drawn and labelled, in a new figure or on the caller's axes."""
    slanted = max(_slanted(each.ticks, 2.7 if len(panels) % 3 else 1.8) for each in panels)
    has_one_y = len({panel.y_name for panel in panels}) == 1
    if axes is None:
        width = view.width or ("page" if len(panels) > 1 else "column")
        frames = new_panels(
            _titles(panels), [], width, title=title, has_one_y=has_one_y, below=slanted
        )
    else:
        frames = [axes]
        axes.set_title(title or panels[0].heading)

    points = pd.concat([panel.points for panel in panels])
    chart = Chart(frames, dict(zip(points.line, points["style"], strict=True)), view.formats)
    if view.kind == "heatmap":
        _heatmaps(chart, panels, view, slanted > 0)
        return chart
    for number, (frame, panel) in enumerate(zip(frames, panels, strict=True)):
        _draw(chart, number, panel, view, slanted > 0)
        is_inner = has_one_y and frame.bbox.x0 > frames[0].bbox.x1
        frame.tick_params(labelleft=not is_inner)
        chart.label(number, panel.xlabel, "" if is_inner else panel.ylabel)
    for axis, names in ("x", [x.x_name for x in panels]), ("y", [x.y_name for x in panels]):
        for name in set(names):
            chart.share(axis, [number for number, each in enumerate(names) if each == name])
    for frame in frames:
        _limit(frame, view)
    return chart


def _heatmaps(chart: Chart, panels: list[Panel], view: FigureKeys, is_slanted: bool) -> None:
    from fairstream.report import kinds

    for number, panel in enumerate(panels):
        axes, points = chart.panels[number], panel.points.reset_index(drop=True)
        chart.record(points)
        across = points.shown_x[in_order(points, points.x_key[0])].unique()
        up = points.shown_y[in_order(points, view.y[0])].unique()
        cells = points.pivot(index="shown_y", columns="shown_x", values="value")
        alike = pd.concat(each.points.value for each in panels if each.colours == panel.colours)
        colours = kinds.colours_of(alike, bool(panel.log), _neutral(view))
        kinds.heatmap(axes, cells.loc[up, across], colours, wrapped(panel.colours, 1.9))
        if is_slanted:
            for text in axes.get_xticklabels():
                text.set(rotation=_SLANT, ha="right", rotation_mode="anchor")
        chart.label(number, panel.xlabel, panel.ylabel)


def _neutral(view: FigureKeys) -> float | None:
    """The value of a row that equals its reference."""
    if not view.relative_to or view.kind == "scatter":
        return None
    return 1 if view.relative == "ratio" and not view.is_in_db else 0


def _typeset(panel: Panel, view: FigureKeys, typeset: Callable[[str], str]) -> Panel:
    """With its texts as Matplotlib must get them. The CSV keeps them as they were typed."""
    points = panel.points.assign(shown=panel.points.curve.map(typeset))
    if panel.colours:
        points = points.assign(
            shown_x=points.shown_x.map(typeset), shown_y=points.shown_y.map(typeset)
        )
    return panel._replace(
        points=points,
        colours=typeset(panel.colours),
        heading=typeset(panel.heading),
        ticks=list(map(typeset, panel.ticks)),
        xlabel=typeset(view.xlabel or panel.x_name),
        ylabel=typeset(view.ylabel or panel.y_name),
    )


def _place_legend(
    axes: Axes, entries: Entries, place: str | None, may_be_inside: bool, owns_figure: bool
) -> None:
    """Where the author says. Otherwise it stands inside only if it covers nothing there."""
    room = axes.bbox.width / axes.figure.dpi
    if place != "below" and (place or may_be_inside):
        legend = add_legend(axes, entries, room, is_inside=True, loc=place or "best")
        legend.set_in_layout(False)
        if place or not covers_data(legend, axes):
            return
        legend.remove()
    if owns_figure:
        add_legend_below(cast(Figure, axes.figure), entries)
    else:
        add_legend(
            axes, entries, room, loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False
        )


def _panels(results: Results, view: FigureKeys, selection: Selection) -> Iterator[Panel]:
    points = points_of(results, view, selection, _named_rows(results, selection))
    ticks = list(points.x.unique()) if "at" in points else []
    kind = view.kind or "line"
    are_single = points.is_measured.any() and not points.duplicated(["panel", "curve"]).any()
    if kind == "line" and (ticks or are_single):
        kind = "dots"
    if kind == "heatmap":
        ticks = list(points.shown_x.unique())
    for title, part in points.groupby("panel", sort=False):
        quantity = part.quantity.iloc[0]
        term = Labels(results).quantity(selection, quantity)
        xlabel, ylabel, what = _words(Labels(results), view, selection, part, term)
        log = _log_axes(view, points[points.quantity == quantity], term)
        if ticks:
            log = log.replace("x", "")
        if selection.x in TRACED and "x" in log:
            part = part[part.x != 0]  # the start
        colours = with_unit(term) if kind == "heatmap" else ""
        heading = part.heading.iloc[0] if len(part) else title
        yield Panel(part, title, heading, xlabel, ylabel, what, log, kind, ticks, colours=colours)


def _words(
    labels: Labels, view: FigureKeys, selection: Selection, points: pd.DataFrame, term: Term
) -> tuple[str, str, str]:
    """For the two axes, and for the caption. `term` is the quantity's."""
    x, spread = selection.x, f"the distribution of {term.label}"
    if view.kind == "scatter":
        name = labels.reference(selection)
        other = with_unit(term._replace(label=f"{term.label} of {name}"))
        return other, with_unit(term), f"each trial's {term.label} against that of {name}"
    if x is None:
        return with_unit(term), "CDF" if view.cdf else "share of the values", spread
    along = labels.term(x, selection.table_of(x))
    if x == "iteration" and (points.fairness != "none").all():
        along = along._replace(label="step of the rule")
    if x == "stop" and "at" not in points and view.kind != "heatmap":
        along = labels.term("iterations")
    if view.is_in_db and is_linear(selection.grid, x):
        along = in_decibels(along)
    if view.kind == "heatmap":
        up = labels.term(view.y[0])
        return with_unit(along), with_unit(up), f"{term.label} by {along.label} and {up.label}"
    what = f"{spread if view.kind in _SPREADS else term.label} against {along.label}"
    if view.along:
        what += f", along the {labels.term(view.along).label}"
    return with_unit(along), with_unit(term), what


def _log_axes(view: FigureKeys, points: pd.DataFrame, term: Term) -> str:
    """`points` are all of one quantity."""
    values = points["value" if view.kind == "heatmap" else "x" if view.cdf else "y"]
    is_wide = values.min() >= 0 and _WIDE * values[values > 0].min() < values.max()
    is_log = is_wide and term.unit not in (RATE, "") and not term.unit.startswith("dB")
    is_log = is_log or points.quantity.iloc[0].startswith("ber")
    if view.kind in ("violin", "histogram") or _neutral(view) is not None:
        is_log = False
    scale = view.scale or ("log" if is_log else "linear")
    if scale == "log" and (view.cdf or view.kind == "scatter"):
        return "x" if view.cdf else "xy"
    return _LOG_AXES[scale]


def _named_rows(results: Results, selection: Selection) -> pd.DataFrame:
    """The rows with their panel, curve and style."""
    rows, x, labels = selection.rows, selection.x, Labels(results)
    unnamed = _colour_key(selection)
    keys = unnamed + selection.inner
    return rows.assign(
        panel=labels.names(rows, selection.outer),
        heading=labels.headings(rows, selection.outer),
        curve=labels.names(rows, selection.inner),
        line=labels.names(rows, keys),
        first=labels.names(rows, keys[:1]),
        second=labels.names(rows, keys[1:]),
        style=Styles(results.grid, results.study.get("curve_styles", {})).of(
            rows, keys, selection.shown
        ),
        has_unnamed_colours=any(rows[key].nunique() > 1 for key in unnamed),
        is_measured=bool(x) and x not in rows and x not in TRACED,
    )


def _colour_key(selection: Selection) -> list[str]:
    """A key that sets the colour, although it does not tell curves apart."""
    rows, inner, x = selection.rows, selection.inner, selection.x
    if x in METHODS and x not in inner:
        return [x]
    per_panel = rows.groupby(selection.outer or "quantity", dropna=False).algorithm.nunique()
    are_few = not inner or len(rows[inner].drop_duplicates()) <= FEW_DASHES
    has_rivals = selection.grid.cells.algorithm.nunique() > 1
    return ["algorithm"] if are_few and has_rivals and per_panel.max() == 1 else []


def _named_by_x(panel: Panel) -> Panel:
    """Where only their x tells panels apart, which the CSV does not say."""
    title, heading = (
        ", ".join(filter(None, [text, f"by {panel.x_name}"]))
        for text in (panel.title, panel.heading)
    )
    return panel._replace(title=title, heading=heading, points=panel.points.assign(panel=title))


def _titles(panels: list[Panel]) -> list[str]:
    if len(panels) == 1:
        return [panels[0].heading]
    return [f"({letter}) {panel.heading}" for letter, panel in zip(cycle(ascii_lowercase), panels)]


def _legend_styles(points: pd.DataFrame) -> dict[str, Style]:
    """Each curve, or if that is shorter, each colour and then each dash."""
    curves, firsts, seconds = (
        dict(zip(points[name], points["style"], strict=True))
        for name in ("curve", "first", "second")
    )
    is_shorter = len(firsts) + len(seconds) < len(curves)
    # curve_styles may give a colour to a value of the second key, or a dash to one of the first.
    is_product = all(
        style[:2] == firsts[first][:2] and style.linestyle == seconds[second].linestyle
        for first, second, style in set(
            zip(points["first"], points.second, points["style"], strict=True)
        )
    )
    if not is_product and any(seconds):
        if all(curves) and len({*zip(points.curve, points["style"], strict=True)}) == len(curves):
            return curves
        return dict(zip(points.line, points["style"], strict=True))
    if not is_shorter and not points.has_unnamed_colours.any():
        return curves if any(curves) else firsts
    plain = Style.number(0)
    colours = {x: plain._replace(color=y.color, marker=y.marker) for x, y in firsts.items()}
    dashes = {x: style._replace(color="#555555", marker="o") for x, style in seconds.items()}
    return dashes if points.has_unnamed_colours.any() else colours | dashes


def _limit(axes: Axes, view: FigureKeys) -> None:
    for axis in "xy":
        if ends := getattr(view, f"{axis}lim"):
            if min(ends) <= 0 and getattr(axes, f"get_{axis}scale")() == "log":
                ends = [end if end > 0 else None for end in ends]
            axes.set(**{f"{axis}lim": ends})


def _slanted(ticks: list[str], room: float) -> float:
    """The inches that ticks of text need, if they do not fit side by side."""
    widest = max((inches(shortened(name, 26)) for name in ticks), default=0)
    if len(ticks) * (widest + 0.08) <= room:
        return 0
    return widest * np.sin(np.radians(_SLANT))


def _draw(chart: Chart, number: int, panel: Panel, view: FigureKeys, is_slanted: bool) -> None:
    axes, points = chart.panels[number], panel.points
    if panel.kind == "line" and view.along:
        chart.paths(number, points, panel.log)
    elif panel.kind == "line":
        chart.lines(number, points, panel.log, steps=bool(view.cdf))
    elif panel.kind != "dots":
        from fairstream.report import kinds

        kinds.draw(panel.kind, chart, number, points, panel.log)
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
    if (neutral := _neutral(view)) is not None:
        axes.axhline(neutral, color="#555555", lw=0.6, zorder=1)
    elif (points.y >= 0).all() and (points.low < 0).any() and not view.db:
        axes.set_ylim(bottom=-0.03 * axes.get_ylim()[1])  # a wide interval is no negative rate


def _name_dots(axes: Axes, points: pd.DataFrame) -> None:
    """Neighbours in the study are often neighbours in the figure, so their names alternate."""
    axes.margins(0.2)
    for dot, rise in zip(points.itertuples(), cycle((6, -11))):
        place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "size": "small"}
        axes.annotate(shortened(dot.shown, 18), (dot.x, dot.y), (0, rise), **place)


def _rough_points(panels: list[Panel]) -> int:
    numbers = (x.points.assign(y=x.points.value) if x.colours else x.points for x in panels)
    return sum(is_unreliable(points).sum() for points in numbers)


def _caption(
    results: Results,
    view: FigureKeys,
    selection: Selection,
    panels: list[Panel],
    bounds: int,
    left_out: int,
) -> str:
    notes, kind, rough = [], panels[0].kind, _rough_points(panels)
    if kind in _NOTES:
        notes.append(_NOTES[kind])
    elif any(panel.points.low.notna().any() for panel in panels):
        notes.append(
            f"{'Bands' if kind == 'line' and not view.along else 'Bars'} are 95% intervals."
        )
    if view.db and kind in _SPREADS:
        notes.append("A value of 0 is drawn as the lowest other one.")
    elif view.db and kind == "histogram":
        notes.append("A value of 0 counts in the shares, but has no bin.")
    if rough and kind == "heatmap":
        notes.append(f"In {rough:,} of the cells the interval is unreliable: {UNRELIABLE}")
    elif rough and kind not in _SPREADS:
        notes.append(
            f"At {rough:,} of the points the interval is dotted, as it is unreliable or has an "
            f"open end: {UNRELIABLE}"
        )
        if selection.x in TRACED:
            notes.append("The key trace sets the number of trials here.")
    if bounds:
        notes.append(
            f"At {bounds:,} of the points nothing was counted: an arrow hangs from the 95% "
            "upper bound, and the true value may lie far below it."
        )
    if left_out:
        scale = "in decibels" if view.db else "on a log axis"
        notes.append(f"Points that are null, or 0 {scale}, and so not drawn: {left_out:,}.")
    return caption_of(results, selection, "; ".join(dict.fromkeys(x.what for x in panels)), *notes)
