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
from fairstream.report.labels import UNRELIABLE, Labels, caption_of, with_unit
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
)
from fairstream.report.table import is_noise
from fairstream.results.estimator import INTERVAL, Estimator, histories, means
from fairstream.results.reader import Results
from fairstream.results.statistics import cdf
from fairstream.solvers.stops import NO_STOP
from fairstream.storage.columns import RATE
from fairstream.study.figure_keys import FigureKeys
from fairstream.study.grid import METHODS
from fairstream.study.selection import TRACED, Selection, from_keys

_WIDE = 30  # a range that calls for a log axis
_LOG_AXES = {"linear": "", "log": "y", "logx": "x", "logy": "y", "loglog": "xy"}
_SLANT, _MOST_NAMED = 35, 8
_MOST_INSIDE = 6  # entries of a legend that leaves room for the curves


class Plot(NamedTuple):
    chart: Chart
    caption: str


class Panel(NamedTuple):
    points: pd.DataFrame
    title: str
    x_name: str  # with its unit. Panels of one name share their range
    y_name: str
    what: str  # for the caption
    log: str  # the logarithmic axes
    has_lines: bool
    ticks: list[str]  # where x is text
    xlabel: str = ""  # as drawn
    ylabel: str = ""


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
    if view.reference:
        given = reference_points(results.grid, view.reference, points)
        styles |= dict(zip(given.line, given["style"], strict=True))
        panels = [_with_points(panel, given[given.panel == panel.title]) for panel in panels]
    styles = {typeset(name): style for name, style in styles.items()}
    panels = [_typeset(panel, view, typeset) for panel in panels]
    title = typeset(view.title or "")
    texts = [title, *styles]
    for panel in panels:
        texts += [panel.title, panel.xlabel, panel.ylabel, *panel.ticks]
    fonts, missing = font_settings(texts)
    mpl.rcParams.update(fonts)

    chart = _chart(panels, view, title, axes)
    bounds = sum(int(is_bound(each.points).sum()) for each in panels if "y" in each.log)
    legend = legend_of(
        styles, lines=panels[0].has_lines, bounds=bounds > 0, unreliable=is_unreliable(points).any()
    )
    if legend and view.legend != "none":
        may_be_inside = results.study.get("style") == "ieee" and len(legend) <= _MOST_INSIDE
        _place_legend(chart.panels[0], legend, view.legend, may_be_inside, owns_figure=axes is None)
    caption = _caption(results, selections[0], panels, bounds, chart.left_out)
    if view.reference:
        caption += f" The crosses are from {Path(view.reference['file']).name}."
    if missing:
        caption += f" Warning: no installed font has {missing}, so the figure shows boxes."
    return Plot(chart, caption)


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
        axes.set_title(title or panels[0].title)

    points = pd.concat([panel.points for panel in panels])
    chart = Chart(frames, dict(zip(points.line, points["style"], strict=True)), view.formats)
    chart.experiments = list(points.experiment.dropna().unique())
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


def _typeset(panel: Panel, view: FigureKeys, typeset: Callable[[str], str]) -> Panel:
    """With its texts as Matplotlib must get them. The CSV keeps them as they were typed."""
    return panel._replace(
        points=panel.points.assign(shown=panel.points.curve.map(typeset)),
        title=typeset(panel.title),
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
    labels, x = Labels(results), selection.x
    points = _points(results, selection, _named_rows(results, selection))
    ticks = list(points.x.unique()) if "at" in points else []
    are_single = points.is_measured.any() and not points.duplicated(["panel", "curve"]).any()
    for title, part in points.groupby("panel", sort=False):
        quantity = part.quantity.iloc[0]
        term = labels.quantity(selection, quantity)
        if x is None:
            xlabel, ylabel, what = with_unit(term), "CDF", f"the distribution of {term.label}"
        else:
            along = labels.term(x, selection.table_of(x))
            if x == "iteration" and (part.fairness != "none").all():
                along = along._replace(label="step of the rule")
            if x == "stop" and not ticks:
                along = labels.term("iterations")
            xlabel, ylabel = with_unit(along), with_unit(term)
            what = f"{term.label} against {along.label}"
        values = points[points.quantity == quantity]["y" if x else "x"]
        is_wide = values.min() >= 0 and _WIDE * values[values > 0].min() < values.max()
        is_log = quantity.startswith("ber") or (is_wide and term.unit not in (RATE, "dB", ""))
        scale = view.scale or ("log" if is_log and not view.relative_to else "linear")
        log = _LOG_AXES[scale]
        if scale == "log" and x is None:
            log = "x"
        if ticks:
            log = log.replace("x", "")
        if x in TRACED and "x" in log:
            part = part[part.x != 0]  # the start
        yield Panel(part, title, xlabel, ylabel, what, log, not ticks and not are_single, ticks)


def _named_rows(results: Results, selection: Selection) -> pd.DataFrame:
    """The rows with their panel, curve and style."""
    rows, x, labels = selection.rows, selection.x, Labels(results)
    unnamed = _colour_key(selection)
    keys = unnamed + selection.inner
    return rows.assign(
        panel=labels.names(rows, selection.outer),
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


def _points(results: Results, selection: Selection, rows: pd.DataFrame) -> pd.DataFrame:
    estimator, x = Estimator(results, selection), selection.x
    if x is None or x in TRACED:
        if x is None:
            curves = [cdf(estimator.sample(row)) for row in rows.to_dict("records")]
        else:
            curves = histories(results, rows, x, selection.view.percentile)
        along = pd.concat(curves, keys=rows.index).droplevel(1)
        return rows.join(along.reindex(columns=["x", *INTERVAL])).reset_index(drop=True)
    points = estimator.of(rows)
    points["unreliable"] &= ~is_noise(results, points)
    if x not in rows:
        places = means(results, rows, x, selection.table_of(x)).y
        return points.assign(x=places, y=points.y.mask(places.isna()))
    values = rows[x].infer_objects()
    if x == "stop":
        iterations = values.str.extract(r"^iter=(\d+)$")[0].astype(float)
        if iterations.nunique() > 1 and (iterations.notna() | (values == NO_STOP)).all():
            values = iterations
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        return points.assign(x=values)
    # Text has no scale. Each name gets a place, and its curves stand side by side there.
    names = pd.Series(Labels(results).values(rows, x))
    side, curves = pd.factorize(rows.curve)
    shift = (side - (len(curves) - 1) / 2) * min(0.2, 0.7 / len(curves))
    return points.assign(x=names, at=np.add(pd.factorize(names)[0], shift))


def _named_by_x(panel: Panel) -> Panel:
    """Where only their x tells panels apart, which the CSV does not say."""
    title = ", ".join(filter(None, [panel.title, f"by {panel.x_name}"]))
    return panel._replace(title=title, points=panel.points.assign(panel=title))


def _titles(panels: list[Panel]) -> list[str]:
    if len(panels) == 1:
        return [panels[0].title]
    return [f"({letter}) {panel.title}" for letter, panel in zip(cycle(ascii_lowercase), panels)]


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
        place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "size": "small"}
        axes.annotate(shortened(dot.shown, 18), (dot.x, dot.y), (0, rise), **place)


def _caption(
    results: Results, selection: Selection, panels: list[Panel], bounds: int, left_out: int
) -> str:
    notes = []
    if any(panel.points.low.notna().any() for panel in panels):
        notes.append(f"{'Bands' if panels[0].has_lines else 'Bars'} are 95% intervals.")
    if rough := sum(is_unreliable(panel.points).sum() for panel in panels):
        notes.append(
            f"At {rough:,} of the points the interval is dotted, as it is unreliable or has an "
            f"open end: {UNRELIABLE}"
        )
        if selection.x in TRACED:
            notes.append("The key trace sets the number of trials here.")
    if bounds:
        notes.append(
            f"At {bounds:,} of the points nothing was counted: an open triangle marks the 95% "
            "upper bound, and the true value may lie far below it."
        )
    if left_out:
        notes.append(f"Points that are null, or 0 on a log axis, and so not drawn: {left_out:,}.")
    return caption_of(results, selection, "; ".join(dict.fromkeys(x.what for x in panels)), *notes)
