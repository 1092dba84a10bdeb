"""Who leads where and by how much, and where the data show no lead."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairstream.engine.checks import known_warnings
from fairstream.report.caption import UNRELIABLE, distinct
from fairstream.report.formatting import plain, with_intervals
from fairstream.report.labels import Labels, listed
from fairstream.report.page import Page
from fairstream.results.caveats import Caveat, Caveats
from fairstream.results.estimator import estimated
from fairstream.results.reader import Results
from fairstream.results.statistics import standings
from fairstream.study.grid import ALL_KEYS, points, varied

MOST_EXPERIMENTS = 12
_MOST_ROWS = 2000  # of one comparison
_MOST_SENTENCES, _MOST_POINTS = 4, 400
_SUBJECTS = "algorithm", "fairness", "detector", "stop", "starts", "channel", "system"
_COLUMNS = "rank", "y", "difference", "low", "high", "p", "tied", "unreliable", "caveat"


class Ranking(NamedTuple):
    """At one point."""

    rows: list[dict[str, Any]]  # the best first, each with its gap to that and `own` interval
    caveats: list[Caveat]

    @property
    def is_supported(self) -> bool:
        return not any(caveat.forbids_ranking for caveat in self.caveats)

    @property
    def runner_up(self) -> dict[str, Any] | None:
        return next((x for x in self.rows if not x["tied"] and np.isfinite(x["y"])), None)


class Comparison(NamedTuple):
    """The values of one key against each other, at each point of the other keys."""

    experiment: str
    metric: str
    subject: str
    others: list[str]  # that vary
    rankings: list[Ranking]
    skipped: int  # points, where there are too many
    is_paired: bool

    @property
    def has_rivals(self) -> bool:
        return any(len(ranking.rows) > 1 for ranking in self.rankings)


def comparisons_of(results: Results) -> list[Comparison]:
    """Those that each experiment was made for."""
    caveats = Caveats(results)
    return [x for name in results.grid.experiments for x in _of_experiment(results, caveats, name)]


def spread_over(count: int, most: int) -> list[int]:
    """At most so many evenly spaced indices, with the last."""
    return sorted(np.linspace(count - 1, 0, min(count, most)).round().astype(int).tolist())


def _of_experiment(results: Results, caveats: Caveats, name: str) -> Iterator[Comparison]:
    grid, metrics = results.grid, ["sum_rate"]
    if varied(grid.rows([name]), ["fairness"]):
        metrics.append("weakest_sinr")
    if grid.experiments[name].get("ber"):
        metrics.append("ber")
    for metric in metrics + grid.metrics_of(name):
        rows, estimator = estimated(results, metric, name)
        rows["own"] = list(zip(rows.y, rows.low, rows.high, rows.unreliable, strict=True))
        keys, best = varied(rows, ALL_KEYS), Labels(results).term(metric).best
        subjects = varied(rows, _SUBJECTS[:2]) or varied(rows, _SUBJECTS)[:1] or ["algorithm"]
        for subject in ["fairness"] if metric == "weakest_sinr" else subjects:
            others = [key for key in keys if key != subject]
            found = points(rows, others)
            kept = [found[n] for n in spread_over(len(found), max(1, _MOST_ROWS // len(found[0])))]
            ranked = [
                Ranking(standings(x, estimator.gap, best), caveats.of(x, metric)) for x in kept
            ]
            skipped, is_paired = len(found) - len(kept), estimator.is_paired(found[0][0])
            yield Comparison(name, metric, subject, others, ranked, skipped, is_paired)


def add_method_warnings(page: Page, results: Results) -> None:
    """What the run's checks found in users' methods."""
    for warning in known_warnings(results.plan):
        page.warning(warning)


def add_findings(page: Page, results: Results, comparisons: list[Comparison]) -> None:
    page.heading("Findings")
    add_method_warnings(page, results)
    labels = Labels(results)
    by_experiment = [(name, list(x)) for name, x in groupby(comparisons, lambda x: x.experiment)]
    for name, own in by_experiment[:MOST_EXPERIMENTS]:
        items = [(_topic(labels, each), " ".join(_sentences(labels, each))) for each in own]
        if any(each.has_rivals and not each.is_paired for each in own):
            items.append(
                ("", "These tests are unpaired, so cautious. save_trials: true pairs them.")
            )
        page.items(name, [(topic, text) for topic, text in items if text])
        for each in own:
            if each.has_rivals and len(each.others) > 1 and len(each.rankings) <= _MOST_POINTS:
                caption = f"{_topic(labels, each)} The leaders at each point."
                page.table(_leaders(labels, each), caption, folded=True)
    page.text(
        "A lead counts if it passes a t-test on shared channels at 5%, with Holm's correction over "
        "all pairs at each point. tables/findings.csv has every rank."
    )
    ranks = pd.DataFrame(
        row
        | {"metric": each.metric, "by": each.subject, "caveat": " ".join(x.text for x in caveats)}
        for each in comparisons
        for rows, caveats in each.rankings
        for row in rows
    )
    columns = ["metric", "by", *(key for key in ALL_KEYS if key in ranks), *_COLUMNS]
    page.attach_csv("findings", ranks[columns].rename(columns={"y": "value"}))


def _topic(labels: Labels, comparison: Comparison) -> str:
    term = labels.term(comparison.metric)
    text = term.label
    if comparison.has_rivals:
        text = f"{term.best}est {text}, by {labels.term(comparison.subject).label}"
    return f"{text[0].upper()}{text[1:]}."


def _sentences(labels: Labels, comparison: Comparison) -> Iterator[str]:
    rankings = [each for each in comparison.rankings if np.isfinite(each.rows[0]["y"])]
    if not rankings:
        yield "There is none, as every trial failed."
        return
    are_equal = all(row["is_rounding"] for each in rankings for row in each.rows)
    if not comparison.has_rivals:
        yield from _range(labels, comparison, pd.DataFrame(each.rows[0] for each in rankings))
    elif are_equal and comparison.metric not in ("sum_rate", "ber"):
        return  # such as a bound, which no method changes
    else:
        yield from _leads(labels, comparison, rankings)
    yield from distinct(caveat for each in rankings for caveat in each.caveats)
    if comparison.skipped:
        yield f"Another {comparison.skipped:,} points were not tested."


def _leads(labels: Labels, comparison: Comparison, rankings: list[Ranking]) -> Iterator[str]:
    subject, rows = comparison.subject, pd.DataFrame(row for x in rankings for row in x.rows)
    names = dict(zip(rows[subject], labels.values(rows, subject), strict=True))
    if subject == "fairness":
        names["none"] = "“no rule”"
    # The numbers of the points, by their leaders.
    clear, tied, unsupported = dict[tuple, list[int]](), dict[tuple, list[int]](), list[int]()
    for number, ranking in enumerate(rankings):
        top = [row for row in ranking.rows if row["tied"]]
        leaders = tuple(names[x] for x in names if x in {row[subject] for row in top})
        if not ranking.is_supported:
            unsupported.append(number)
        elif len(top) == 1 or (all(row["is_rounding"] for row in top) and top[0]["y"] != 0):
            clear.setdefault(leaders, []).append(number)
        else:
            tied.setdefault(leaders, []).append(number)
    if len(tied) > 2:
        tied = {(): [number for numbers in tied.values() for number in numbers]}
    firsts = pd.DataFrame(each.rows[0] for each in rankings)

    def place(numbers: list[int]) -> str:
        return labels.where(firsts, firsts.index.isin(numbers), comparison.others)

    def margin(numbers: list[int]) -> str:
        """Empty unless somebody is beaten at each of these points."""
        beaten = [row for number in numbers if (row := rankings[number].runner_up)]
        if len(beaten) < len(numbers):
            return ""
        rivals = listed((names[row[subject]] for row in beaten), "or")
        return f"{_margin(beaten, labels.term(comparison.metric).unit)} {rivals}"

    ordered = sorted(clear.items(), key=lambda each: -len(each[1]))
    for leaders, numbers in ordered[:_MOST_SENTENCES]:
        verb = "leads" if len(leaders) == 1 else "are equal but for rounding"
        claim, lead = f"{listed(leaders)} {verb}{place(numbers)}", margin(numbers)
        yield f"{claim}, {lead}." if lead else f"{claim}."
    if unsaid := sum(len(numbers) for _, numbers in ordered[_MOST_SENTENCES:]):
        yield f"Others lead at {unsaid:,} of the points."
    for leaders, numbers in sorted(tied.items(), key=lambda each: -len(each[1])):
        between = f" between {listed(leaders)}" if leaders else ""
        yield f"No lead is significant{between}{place(numbers)}."
        if leaders and (lead := margin(numbers)):
            yield f"The best is {lead}."
    runners_up = (each.runner_up for each in rankings if each.is_supported)
    if rough := [n for n, row in enumerate(runners_up) if row and row["unreliable"]]:
        yield f"At {len(rough):,} of the points the lead's interval is unreliable: {UNRELIABLE}"
    if unsupported:
        yield f"The data support no ranking{place(unsupported)}."


def _leaders(labels: Labels, comparison: Comparison) -> pd.DataFrame:
    rows = pd.DataFrame(
        row | {"is_supported": ranking.is_supported}
        for ranking in comparison.rankings
        for row in ranking.rows
    )
    rows, keys = labels.as_typed(rows, sorted(comparison.others, key=lambda key: key == "snr_db"))
    *down, across = keys
    named = rows.assign(
        setting=labels.names(rows, down),
        column=labels.values(rows, across),
        who=np.where(rows.is_supported, labels.values(rows, comparison.subject), "no ranking"),
    )
    named = named[named.tied].drop_duplicates(["who", "setting", "column"])
    return named.pivot_table("who", "setting", "column", ", ".join, sort=False).reset_index()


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


def _range(labels: Labels, comparison: Comparison, rows: pd.DataFrame) -> Iterator[str]:
    """Where there are no rivals."""
    ends = rows.loc[[*dict.fromkeys([rows.y.idxmin(), rows.y.idxmax()])]]
    places, found = labels.names(*labels.as_typed(ends, comparison.others)), []
    for own, place in zip(ends.own, places, strict=True):
        text = f"{with_intervals([own[:3]])[0]} {labels.term(comparison.metric).unit}".rstrip()
        found.append(f"{text} ({place})" if place else text)
    yield f"It runs from {found[0]} to {found[1]}." if len(found) > 1 else f"It is {found[0]}."
    if any(unreliable for *_, unreliable in ends.own):
        yield f"That interval is unreliable: {UNRELIABLE}"
