"""The numbers of a figure: for each of its rows, the points that are drawn and go into its CSV."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from fairstream.errors import FairstreamError
from fairstream.report.labels import Labels
from fairstream.report.table import is_noise
from fairstream.results import statistics
from fairstream.results.estimator import INTERVAL, Estimator, decibels, histories, means
from fairstream.results.reader import Results
from fairstream.solvers.stops import NO_STOP
from fairstream.study.figure_keys import FigureKeys
from fairstream.study.selection import TRACED, Selection, is_linear

MOST_DOTS = 2000  # of one curve of a scatter
QUARTILES = {"p5": 5, "q1": 25, "q3": 75, "p95": 95}
_QUANTILES = 2001  # stand for a larger sample. The quartiles and the whiskers are among them
_MOST_BINS = 50


def points_of(
    results: Results, view: FigureKeys, selection: Selection, rows: pd.DataFrame
) -> pd.DataFrame:
    """The rows with `x` and INTERVAL. A name as x has a place `at`, and a width `room`."""
    estimator, x, records = Estimator(results, selection), selection.x, rows.to_dict("records")
    if view.kind == "scatter":
        return _along(rows, (_pairs(estimator, row, view) for row in records))
    if view.kind == "histogram":
        return _histograms(estimator, rows, view)
    if x is None:
        curves = (statistics.cdf(estimator.sample(row)) for row in records)
        points = estimator.as_shown(_along(rows, curves), ["x"])
        return points.assign(y=points.y.where(np.isfinite(points.x)))
    if x in TRACED:
        return estimator.as_shown(_along(rows, histories(results, rows, x, view.percentile)))
    if view.kind in ("box", "violin"):
        points = _along(rows, (_spread(estimator.sample(row), view) for row in records))
        return _at_names(results, estimator.as_shown(points, [*INTERVAL[:3], *QUARTILES]), x, view)

    points = estimator.of(rows)
    points["unreliable"] &= ~is_noise(results, points)
    points = estimator.as_shown(points)
    if view.kind == "heatmap":
        across, up = (_coordinates(results, rows, key) for key in (x, *view.y))
        ticks = {"shown_x": across.map(_tick), "shown_y": up.map(_tick), "x_key": x}
        return points.assign(value=points.y, x=across, y=up, **ticks)
    if x not in rows:
        return _against_measured(results, view, selection, points)
    values = _coordinates(results, rows, x)
    if x == "stop":
        iterations = rows.stop.str.extract(r"^iter=(\d+)$")[0].astype(float)
        if iterations.nunique() > 1 and (iterations.notna() | (rows.stop == NO_STOP)).all():
            values = iterations
    if pd.api.types.is_numeric_dtype(values) and view.kind != "bar":
        return points.assign(x=values)
    return _at_names(results, points, x, view)


def _coordinates(results: Results, rows: pd.DataFrame, key: str) -> pd.Series:
    """Numbers stay numbers, since the axis has their name and unit."""
    values = rows[key].infer_objects()
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        return values
    names = pd.Series(Labels(results).values(rows, key), rows.index)
    return names.str.removeprefix("weights ") if key == "weights" else names


def _tick(value: Any) -> str:
    if isinstance(value, str):
        return value
    return "none" if pd.isna(value) else f"{value:.12g}"


def _along(rows: pd.DataFrame, curves: Iterable[pd.DataFrame]) -> pd.DataFrame:
    points = pd.concat(curves, keys=rows.index).droplevel(1)
    points = points.reindex(columns=list(dict.fromkeys(["x", *INTERVAL, *points])))
    return rows.join(points).reset_index(drop=True)


def _at_names(results: Results, points: pd.DataFrame, x: str, view: FigureKeys) -> pd.DataFrame:
    """Text has no scale. Each name gets a place, and its curves stand side by side there."""
    values = _coordinates(results, points, x)
    names = values.map(_tick)
    side, curves = pd.factorize(points.curve)
    count = len(curves)
    room = min(0.2, 0.7 / count)
    if view.kind not in (None, "line"):
        if not points.assign(x=names).duplicated(["panel", "x"]).any():
            side, count = np.zeros_like(side), 1
        room = 0.8 / count
    places = pd.factorize(names)[0] + (side - (count - 1) / 2) * room
    return points.assign(x=names, number=values, at=places, room=room)


def _against_measured(
    results: Results, view: FigureKeys, selection: Selection, points: pd.DataFrame
) -> pd.DataFrame:
    x = str(selection.x)
    places = means(results, points, x, selection.table_of(x))[INTERVAL[:3]]
    if view.is_in_db and is_linear(results.grid, x):
        places = decibels(places)
    points = points.assign(x=places.y, y=points.y.where(np.isfinite(places.y)))
    if not view.along:
        return points
    points = points.assign(x_low=places.low, x_high=places.high)
    ordered = points.loc[in_order(points, view.along)]
    return ordered.assign(along=Labels(results).values(ordered, view.along))


def in_order(rows: pd.DataFrame, key: str) -> list[Any]:
    """Their index by a key's values. Weights go by the users' shares. Names keep their order."""
    values = rows[key].infer_objects()
    if key == "weights":
        values = pd.Series(map(_shares, values, rows.users), rows.index)
    elif key == "stop" and values.str.fullmatch(r"iter=\d+").all():
        values = values.str.removeprefix("iter=").astype(float)
    elif not pd.api.types.is_numeric_dtype(values):
        values = pd.Series(pd.factorize(values)[0], rows.index)
    return list(values.sort_values(kind="stable").index)


def _shares(weights: str, users: float) -> tuple[float, ...]:
    """
    >>> _shares("[3,1]", 2), _shares("equal", 2)
    ((0.75, 0.25), (0.5, 0.5))
    """
    texts = ["1"] * int(users) if weights == "equal" else weights.strip("[]").split(",")
    return tuple(float(x) / sum(map(float, texts)) for x in texts)


def _values(observed: statistics.Observations, view: FigureKeys) -> np.ndarray:
    values = observed.values[~np.isnan(observed.values)]
    return decibels(values) if view.db else values


def _spread(observed: statistics.Observations, view: FigureKeys) -> pd.DataFrame:
    """The median with its interval, QUARTILES, and the `values` to draw."""
    median = observed._replace(statistic=lambda x: statistics.percentile(x, 50)).estimate()
    found: dict[str, Any] = dict(zip(INTERVAL, median, strict=False))
    values = observed.values[~np.isnan(observed.values)]
    if len(values):
        found |= dict(zip(QUARTILES, np.percentile(values, [*QUARTILES.values()]), strict=True))
        if view.kind == "box" or len(values) > _QUANTILES:
            values = np.quantile(values, np.linspace(0, 1, _QUANTILES))
    if view.db:  # a zero is drawn as the lowest value that has decibels
        values = decibels(values.clip(values[values > 0].min(initial=np.inf)))
    return pd.DataFrame([dict.fromkeys(QUARTILES, np.nan) | found | {"values": values}])


def _histograms(estimator: Estimator, rows: pd.DataFrame, view: FigureKeys) -> pd.DataFrame:
    """All of one quantity have the same bins. `y` is the share of the values."""
    parts = []
    for _, part in rows.groupby("quantity", sort=False):
        samples = [_values(estimator.sample(row), view) for row in part.to_dict("records")]
        edges, curves = _edges([x[np.isfinite(x)] for x in samples]), []
        for values in samples:
            counts = np.histogram(values[np.isfinite(values)], edges)[0]
            bins = {"x": (edges[:-1] + edges[1:]) / 2, "left": edges[:-1], "right": edges[1:]}
            shares = counts / len(values) if len(values) else np.nan
            curves.append(pd.DataFrame(bins | {"y": shares, "count": counts}))
        parts.append(_along(part, curves))
    return pd.concat(parts, ignore_index=True)


def _edges(samples: list[np.ndarray]) -> np.ndarray:
    """Counts, such as of iterations, get bins that hold equally many whole numbers."""
    samples = [each for each in samples if len(each)] or [np.zeros(1)]
    low, high = min(map(np.min, samples)), max(map(np.max, samples))
    bins = int(np.clip(np.sqrt(max(map(len, samples))), 5, _MOST_BINS))
    if all((each % 1 == 0).all() for each in samples):
        width = np.ceil((high - low + 1) / bins)
        return low - 0.5 + width * np.arange((high - low) // width + 2)
    if np.isclose(low, high, rtol=1e-9, atol=0):
        return np.array([low, high]) + np.array([-0.01, 0.01]) * abs(low)
    return np.linspace(low, high, bins + 1)


def _pairs(estimator: Estimator, row: dict[str, Any], view: FigureKeys) -> pd.DataFrame:
    """The first trials' values against the reference's."""
    reference = row | row["reference"]
    if not estimator.share_channels(row, reference):
        raise FairstreamError(
            "relative_to: a scatter sets each trial against the same channel, and this row ran on "
            "other channels. Compare the distributions with cdf."
        )
    sides = statistics.on_shared_trials(estimator.sample(row), estimator.sample(reference))
    y, x = (each.values[: max(MOST_DOTS // max(each.values.shape[1], 1), 1)] for each in sides)
    trials = np.repeat(np.arange(len(y)), y.shape[1])
    x, y = (decibels(each.ravel()) if view.db else each.ravel() for each in (x, y))
    return pd.DataFrame({"x": x, "y": np.where(np.isfinite(x), y, np.nan), "trial": trials})
