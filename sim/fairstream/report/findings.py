"""Who leads where, by how much, and where the lead is not significant."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairstream.report.formatting import plain, with_intervals
from fairstream.report.labels import Labels, listed
from fairstream.report.page import Page
from fairstream.results.comparison import is_rounding, points, standings
from fairstream.results.estimator import Estimator
from fairstream.results.reader import Results
from fairstream.study.figure_keys import TableKeys
from fairstream.study.grid import ALL_KEYS, varied
from fairstream.study.selection import Selection

MOST_ROWS = 2000  # of one comparison
_SUBJECTS = "algorithm", "fairness", "detector", "stop", "starts", "channel", "system"


class Comparison(NamedTuple):
    """The values of one key against each other, at each point of the other keys."""

    experiment: str
    metric: str
    subject: str
    others: list[str]  # that vary
    points: list[list[dict[str, Any]]]  # each one's standings
    skipped: int  # points, where there are too many
    is_paired: bool


def estimated(results: Results, metric: str, *experiments: str) -> tuple[pd.DataFrame, Estimator]:
    """The rows of these experiments, or of all, with the metric as `y` in its `interval`."""
    view = TableKeys.model_validate(
        {"value": metric} | ({"from": [*experiments]} if experiments else {})
    )
    selection = Selection(results.grid, view)
    estimator = Estimator(results, selection)
    rows = estimator.of(selection.rows)
    return rows.assign(interval=list(zip(rows.low, rows.high, strict=True))), estimator


def comparisons(results: Results) -> list[Comparison]:
    return [each for name in results.grid.experiments for each in _of_experiment(results, name)]


def spread_over(count: int, most: int) -> list[int]:
    """At most so many evenly spaced indices, with the last."""
    return sorted(np.linspace(count - 1, 0, min(count, most)).round().astype(int).tolist())


def _of_experiment(results: Results, name: str) -> Iterator[Comparison]:
    grid = results.grid
    metrics = [
        "sum_rate",
        *["ber"] * bool(grid.experiments[name].get("ber")),
        *grid.metrics_of(name),
    ]
    if varied(grid.rows([name], ()), ["fairness"]):
        metrics.insert(1, "weakest_sinr")
    for metric in metrics:
        rows, estimator = estimated(results, metric, name)
        keys, best = varied(rows, ALL_KEYS), Labels(results).term(metric).best
        subjects = varied(rows, _SUBJECTS[:2]) or varied(rows, _SUBJECTS)[:1] or ["algorithm"]
        for subject in ["fairness"] if metric == "weakest_sinr" else subjects:
            others = [key for key in keys if key != subject]
            found = list(points(rows, others))
            kept = [found[n] for n in spread_over(len(found), max(1, MOST_ROWS // len(found[0])))]
            ranked = [standings(point, estimator.gap, best) for point in kept]
            is_paired = estimator.is_paired(found[0][0])
            yield Comparison(
                name, metric, subject, others, ranked, len(found) - len(kept), is_paired
            )


MOST_EXPERIMENTS, _MOST_SENTENCES, _MOST_POINTS = 12, 4, 400
_NUMBERS = "rank", "y", "difference", "low", "high", "p", "tied"


def add_findings(page: Page, results: Results, comparisons: list[Comparison]) -> None:
    page.heading("Findings")
    by_experiment = [(name, list(x)) for name, x in groupby(comparisons, lambda x: x.experiment)]
    for name, held in by_experiment[:MOST_EXPERIMENTS]:
        items = [
            (_topic(Labels(results), x), " ".join(_sentences(Labels(results), x))) for x in held
        ]
        if any(not each.is_paired and each.points[0][1:] for each in held):
            items.append(
                ("", "These tests are unpaired, so cautious. save_trials: true pairs them.")
            )
        page.items(name, [item for item in items if item[1]])
        for comparison in (each for each in held if each.others[1:] and each.points[0][1:]):
            if len(comparison.points) > _MOST_POINTS:
                continue
            caption = f"{_topic(Labels(results), comparison)} The leaders at each point."
            page.table(_leaders(Labels(results), comparison), caption, folded=True)
    page.text(
        "A lead counts if it passes a t-test on shared channels at 5%, with Holm's correction at "
        "each point. tables/findings.csv has every rank."
    )
    ranks = pd.DataFrame(
        {"metric": each.metric, "by": each.subject} | row
        for each in comparisons
        for point in each.points
        for row in point
    )
    columns = ["metric", "by", *(key for key in ALL_KEYS if key in ranks), *_NUMBERS]
    page.attach_csv("findings", ranks[columns].rename(columns={"y": "value"}))


def _topic(labels: Labels, comparison: Comparison) -> str:
    term = labels.term(comparison.metric)
    end = f"{term.best}est {term.label}, by {labels.term(comparison.subject).label}"
    text = end if comparison.points[0][1:] else term.label
    return f"{text[0].upper()}{text[1:]}."


def _sentences(labels: Labels, comparison: Comparison) -> Iterator[str]:
    points = [point for point in comparison.points if np.isfinite(point[0]["y"])]
    rows = [row for point in points for row in point]
    if not points:
        yield "There is none, as every trial failed."
    elif len(rows) == len(points):
        yield _without_rivals(labels, comparison, pd.DataFrame(rows))
    elif comparison.metric in ("sum_rate", "ber") or not all(
        map(is_rounding, rows)
    ):  # as a bound is
        yield from _leads(labels, comparison, points)
    if comparison.skipped:
        yield f"Another {comparison.skipped:,} points were not tested."


def _leads(labels: Labels, comparison: Comparison, points: list[list[dict]]) -> Iterator[str]:
    subject, rows = comparison.subject, pd.DataFrame(row for point in points for row in point)
    names = dict(zip(rows[subject], labels.values(rows, subject), strict=True))
    names |= {"none": "“no rule”"} if subject == "fairness" else {}
    outcomes: dict[tuple[bool, tuple[str, ...]], list[int]] = {}
    for number, point in enumerate(points):
        tied = [row for row in point if row["tied"]]
        is_clear = all(map(is_rounding, tied))
        is_clear &= not (tied[1:] and comparison.metric == "ber" and tied[0]["y"] == 0)
        leaders = tuple(names[x] for x in names if x in {row[subject] for row in tied})
        outcomes.setdefault((is_clear, leaders), []).append(number)
    if sum(not is_clear for is_clear, _ in outcomes) > 2:
        unclear = [key for key in outcomes if not key[0]]
        outcomes[False, ()] = [number for key in unclear for number in outcomes.pop(key)]

    firsts = pd.DataFrame(point[0] for point in points)
    ordered = sorted(outcomes.items(), key=lambda each: (not each[0][0], -len(each[1])))
    unsaid = [each for each in ordered if each[0][0]][_MOST_SENTENCES:]
    for (is_clear, leaders), numbers in (each for each in ordered if each not in unsaid):
        place = labels.where(firsts, firsts.index.isin(numbers), comparison.others)
        beaten = [x for number in numbers if (x := _runner_up(points[number]))]
        rivals = listed((names[row[subject]] for row in beaten), "or")
        margin = (
            f", {_margin(beaten, labels.term(comparison.metric).unit)} {rivals}" if beaten else ""
        )
        if not is_clear:
            yield f"No lead is significant{f' between {listed(leaders)}' * bool(leaders)}{place}."
            if leaders and len(beaten) == len(numbers):
                yield f"The best is {margin.removeprefix(', ')}."
        else:
            verb = "are equal but for rounding" if leaders[1:] else "leads"
            yield f"{listed(leaders)} {verb}{place}{margin}."
    if unsaid:
        yield f"Others lead at {sum(len(numbers) for _, numbers in unsaid):,} of the points."


def _leaders(labels: Labels, comparison: Comparison) -> pd.DataFrame:
    rows = pd.DataFrame(row for point in comparison.points for row in point)
    rows, keys = labels.as_typed(rows, sorted(comparison.others, key=lambda key: key == "snr_db"))
    *down, across = keys
    named = rows.assign(
        setting=labels.names(rows, down),
        column=labels.values(rows, across),
        who=labels.values(rows, comparison.subject),
    )
    cells = named[named.tied].pivot_table("who", "setting", "column", ", ".join, sort=False)
    return cells.reset_index()


def _runner_up(point: list[dict]) -> dict | None:
    return next((row for row in point if not row["tied"] and np.isfinite(row["y"])), None)


def _margin(beaten: list[dict], unit: str) -> str:
    """The best's lead over the first that it beats."""
    with np.errstate(divide="ignore"):
        shares = _span((100 * abs(np.divide(row["difference"], row["y"])) for row in beaten), "%")
    side = "above" if beaten[0]["difference"] < 0 else "below"
    if len(beaten) == 1:
        ends = sorted(abs(beaten[0][key]) for key in ("difference", "low", "high"))
        [gap] = with_intervals([(ends[1], ends[0], ends[2])])
    else:
        gap = _span(abs(row["difference"]) for row in beaten)
    return f"{gap} {unit.removesuffix('linear')}".rstrip() + f" ({shares}) {side}"


def _span(values: Iterable[float], unit: str = "") -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(plain(x, 2) + unit for x in (ordered[0], ordered[-1])))


def _without_rivals(labels: Labels, comparison: Comparison, rows: pd.DataFrame) -> str:
    term = labels.term(comparison.metric)
    ends = rows.loc[[*dict.fromkeys([rows.y.idxmin(), rows.y.idxmax()])]]
    values = (with_intervals([(x.y, *x.interval)])[0] for x in ends.itertuples())
    places = labels.names(*labels.as_typed(ends, comparison.others))
    unit = f" {term.unit}" * bool(term.unit)
    found = [f"{x}{unit}" + f" ({at})" * bool(at) for x, at in zip(values, places, strict=True)]
    return ("It runs from {} to {}." if found[1:] else "It is {}.").format(*found)
