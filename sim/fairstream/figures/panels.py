"""The points of each panel of a figure, with their words, styles and scales."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairstream.figures import distributions
from fairstream.figures.estimates import Estimates, means
from fairstream.figures.histories import histories
from fairstream.figures.source import Source
from fairstream.figures.style import FEW_DASHES
from fairstream.figures.words import with_unit
from fairstream.storage.schema import RATE
from fairstream.study.views import FigureKeys
from fairstream.views.arrangement import Arrangement
from fairstream.views.grid import METHODS
from fairstream.views.selection import TRACED

_WIDE = 30  # a range that calls for a log axis


class Panel(NamedTuple):
    points: pd.DataFrame
    title: str
    xlabel: str
    ylabel: str
    what: str  # for the caption
    log: str
    has_lines: bool
    ticks: list[str]  # where x is text


def panels_of(source: Source, view: FigureKeys, arranged: Arrangement) -> Iterator[Panel]:
    words, selection, x = source.words, arranged.selection, arranged.selection.x
    points = _points(source, arranged, _named(source, arranged))
    ticks = list(points.x.unique()) if "at" in points else []
    are_single = points.is_measured.any() and not points.duplicated(["panel", "curve"]).any()
    has_lines = not ticks and not are_single
    for title, part in points.groupby("panel", sort=False):
        quantity = part.quantity.iloc[0]
        term = words.quantity(arranged, quantity)
        if x is None:
            labels, what = (with_unit(term), "CDF"), f"the distribution of {term.label}"
        else:
            along = words.term(x, selection.home(x))
            if x == "iteration" and (part.fairness != "none").all():
                along = along._replace(label="step of the rule")
            labels, what = (
                (with_unit(along), with_unit(term)),
                f"{term.label} against {along.label}",
            )
        values = points[points.quantity == quantity]["y" if x else "x"]
        is_wide = values.min() >= 0 and _WIDE * values[values > 0].min() < values.max()
        is_log = quantity.startswith("ber") or (is_wide and term.unit not in (RATE, "dB", ""))
        scale = view.scale or ("log" if is_log and not view.relative_to else "linear")
        log = {"log": "y" if x else "x", "logx": "x", "logy": "y", "loglog": "xy"}.get(scale, "")
        log = log.replace("x", "") if ticks else log
        part = part[part.x != 0] if x in TRACED and "x" in log else part  # the start
        yield Panel(part, title, *labels, what, log, has_lines, ticks)


def _named(source: Source, arranged: Arrangement) -> pd.DataFrame:
    """The rows with their panel, curve and style."""
    rows, inner, x, words = arranged.rows, arranged.inner, arranged.selection.x, source.words
    keys = [*(unnamed := _colouring(source, arranged)), *inner]
    shown = [*inner, *arranged.outer, *filter(None, [x])]
    return rows.assign(
        panel=words.names(rows, arranged.outer),
        curve=words.names(rows, inner),
        look=words.names(rows, keys),
        first=words.names(rows, keys[:1]),
        second=words.names(rows, keys[1:]),
        style=source.look.styles(rows, keys, shown),
        has_unnamed_colours=any(rows[key].nunique() > 1 for key in unnamed),
        is_measured=bool(x) and x not in rows and x not in TRACED,
    )


def _colouring(source: Source, arranged: Arrangement) -> list[str]:
    """A key that sets the colour, although it does not tell curves apart."""
    rows, inner, x = arranged.rows, arranged.inner, arranged.selection.x
    if x in METHODS and x not in inner:
        return [x]
    per_panel = rows.groupby(arranged.outer or "quantity", dropna=False).algorithm.nunique()
    are_few = not inner or len(rows[inner].drop_duplicates()) <= FEW_DASHES
    has_rivals = source.grid.cells.algorithm.nunique() > 1
    return ["algorithm"] * bool(are_few and has_rivals and per_panel.max() == 1)


def _points(source: Source, arranged: Arrangement, rows: pd.DataFrame) -> pd.DataFrame:
    selection, results = arranged.selection, source.results
    estimates, x = Estimates(results, selection), selection.x
    if x is None or x in TRACED:
        if x is None:
            curves = [distributions.cdf(estimates.values(row)) for row in rows.to_dict("records")]
        else:
            curves = histories(results, rows, x, selection.view.percentile)
        along = pd.concat(curves, keys=rows.index).droplevel(1)
        return rows.join(along.reindex(columns=["x", "y", "low", "high"])).reset_index(drop=True)
    points = estimates.of(rows)
    if x not in rows:
        places = means(results, rows, x, selection.home(x)).y
        return points.assign(x=places, y=points.y.mask(places.isna()))
    values = rows[x].infer_objects()
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        return points.assign(x=values)
    names = pd.Series(source.words.values(rows, x))
    side, curves = pd.factorize(rows.curve)
    shift = (side - (len(curves) - 1) / 2) * min(0.2, 0.7 / len(curves))
    return points.assign(x=names, at=np.add(pd.factorize(names)[0], shift))
