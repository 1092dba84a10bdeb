"""The comparisons that each experiment was made for."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairstream.figures.estimates import Estimates
from fairstream.figures.source import Source
from fairstream.results.ranking import points, standings
from fairstream.study.views import TableKeys
from fairstream.views.grid import ALL_KEYS, varied
from fairstream.views.selection import Selection

MOST_ROWS = 2000  # of one contest
_SUBJECTS = "algorithm", "fairness", "detector", "stop", "starts", "channel", "system"


class Contest(NamedTuple):
    """The values of one key against each other, at each point of the other keys."""

    experiment: str
    metric: str
    subject: str
    others: list[str]  # that vary
    points: list[list[dict[str, Any]]]  # each one's standings
    skipped: int  # points, where there are too many
    is_paired: bool


def estimated(source: Source, metric: str, *experiments: str) -> tuple[pd.DataFrame, Estimates]:
    """The rows of these experiments, or of all, with the metric as `y` in its `interval`."""
    view = TableKeys.model_validate(
        {"value": metric} | ({"from": [*experiments]} if experiments else {})
    )
    selection = Selection(source.grid, view, "value", None, [])
    estimates = Estimates(source.results, selection)
    rows = estimates.of(selection.rows())
    return rows.assign(interval=list(zip(rows.low, rows.high, strict=True))), estimates


def contests(source: Source) -> list[Contest]:
    return [each for name in source.grid.experiments for each in _of_experiment(source, name)]


def spread_over(count: int, most: int) -> list[int]:
    """At most so many evenly spaced indices, with the last."""
    return sorted(np.linspace(count - 1, 0, min(count, most)).round().astype(int).tolist())


def _of_experiment(source: Source, name: str) -> Iterator[Contest]:
    grid = source.grid
    metrics = [
        "sum_rate",
        *["ber"] * bool(grid.experiments[name].get("ber")),
        *grid.metrics_of(name),
    ]
    if varied(grid.rows([name], ()), ["fairness"]):
        metrics.insert(1, "weakest_sinr")
    for metric in metrics:
        rows, estimates = estimated(source, metric, name)
        keys, best = varied(rows, ALL_KEYS), source.words.term(metric).best
        subjects = varied(rows, _SUBJECTS[:2]) or varied(rows, _SUBJECTS)[:1] or ["algorithm"]
        for subject in ["fairness"] if metric == "weakest_sinr" else subjects:
            others = [key for key in keys if key != subject]
            found = list(points(rows, others))
            kept = [found[n] for n in spread_over(len(found), max(1, MOST_ROWS // len(found[0])))]
            ranked = [standings(point, estimates.gap, best) for point in kept]
            is_paired = estimates.is_paired(found[0][0])
            yield Contest(name, metric, subject, others, ranked, len(found) - len(kept), is_paired)
