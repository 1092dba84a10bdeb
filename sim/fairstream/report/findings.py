"""Who leads where, by how much, and where the lead is not significant."""

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np
import pandas as pd

from fairstream.figures.digits import plain, with_intervals
from fairstream.figures.source import Source
from fairstream.figures.words import Words
from fairstream.report.contests import Contest
from fairstream.report.page import Page
from fairstream.report.places import listed, where
from fairstream.results.ranking import is_rounding
from fairstream.views.grid import ALL_KEYS

MOST_EXPERIMENTS, _MOST_SENTENCES, _MOST_POINTS = 12, 4, 400
_NUMBERS = "rank", "y", "difference", "low", "high", "p", "tied"


def add_findings(page: Page, source: Source, contests: list[Contest]) -> None:
    page.heading("Findings")
    by_experiment = [(name, list(x)) for name, x in groupby(contests, lambda x: x.experiment)]
    for name, held in by_experiment[:MOST_EXPERIMENTS]:
        items = [(_topic(source.words, x), " ".join(_sentences(source.words, x))) for x in held]
        if any(not each.is_paired and each.points[0][1:] for each in held):
            items.append(
                ("", "These tests are unpaired, so cautious. save_trials: true pairs them.")
            )
        page.items(name, [item for item in items if item[1]])
        for contest in (each for each in held if each.others[1:] and each.points[0][1:]):
            if len(contest.points) > _MOST_POINTS:
                continue
            caption = f"{_topic(source.words, contest)} The leaders at each point."
            page.table(_leaders(source.words, contest), caption, folded=True)
    page.text(
        "A lead counts if it passes a t-test on shared channels at 5%, with Holm's correction at "
        "each point. tables/findings.csv has every rank."
    )
    ranks = pd.DataFrame(
        {"metric": each.metric, "by": each.subject} | row
        for each in contests
        for point in each.points
        for row in point
    )
    columns = ["metric", "by", *(key for key in ALL_KEYS if key in ranks), *_NUMBERS]
    page.attach_csv("findings", ranks[columns].rename(columns={"y": "value"}))


def _topic(words: Words, contest: Contest) -> str:
    term = words.term(contest.metric)
    end = f"{term.best}est {term.label}, by {words.term(contest.subject).label}"
    text = end if contest.points[0][1:] else term.label
    return f"{text[0].upper()}{text[1:]}."


def _sentences(words: Words, contest: Contest) -> Iterator[str]:
    points = [point for point in contest.points if np.isfinite(point[0]["y"])]
    rows = [row for point in points for row in point]
    if not points:
        yield "There is none, as every trial failed."
    elif len(rows) == len(points):
        yield _without_rivals(words, contest, pd.DataFrame(rows))
    elif contest.metric in ("sum_rate", "ber") or not all(map(is_rounding, rows)):  # as a bound is
        yield from _leads(words, contest, points)
    if contest.skipped:
        yield f"Another {contest.skipped:,} points were not tested."


def _leads(words: Words, contest: Contest, points: list[list[dict]]) -> Iterator[str]:
    subject, rows = contest.subject, pd.DataFrame(row for point in points for row in point)
    names = dict(zip(rows[subject], words.values(rows, subject), strict=True))
    names |= {"none": "“no rule”"} if subject == "fairness" else {}
    outcomes: dict[tuple[bool, tuple[str, ...]], list[int]] = {}
    for number, point in enumerate(points):
        tied = [row for row in point if row["tied"]]
        is_clear = all(map(is_rounding, tied))
        is_clear &= not (tied[1:] and contest.metric == "ber" and tied[0]["y"] == 0)
        leaders = tuple(names[x] for x in names if x in {row[subject] for row in tied})
        outcomes.setdefault((is_clear, leaders), []).append(number)
    if sum(not is_clear for is_clear, _ in outcomes) > 2:
        unclear = [key for key in outcomes if not key[0]]
        outcomes[False, ()] = [number for key in unclear for number in outcomes.pop(key)]

    firsts = pd.DataFrame(point[0] for point in points)
    ordered = sorted(outcomes.items(), key=lambda each: (not each[0][0], -len(each[1])))
    unsaid = [each for each in ordered if each[0][0]][_MOST_SENTENCES:]
    for (is_clear, leaders), numbers in (each for each in ordered if each not in unsaid):
        place = where(words, firsts, firsts.index.isin(numbers), contest.others)
        beaten = [x for number in numbers if (x := _runner_up(points[number]))]
        rivals = listed((names[row[subject]] for row in beaten), "or")
        margin = f", {_margin(beaten, words.term(contest.metric).unit)} {rivals}" if beaten else ""
        if not is_clear:
            yield f"No lead is significant{f' between {listed(leaders)}' * bool(leaders)}{place}."
            if leaders and len(beaten) == len(numbers):
                yield f"The best is {margin.removeprefix(', ')}."
        else:
            verb = "are equal but for rounding" if leaders[1:] else "leads"
            yield f"{listed(leaders)} {verb}{place}{margin}."
    if unsaid:
        yield f"Others lead at {sum(len(numbers) for _, numbers in unsaid):,} of the points."


def _leaders(words: Words, contest: Contest) -> pd.DataFrame:
    rows = pd.DataFrame(row for point in contest.points for row in point)
    rows, keys = words.as_typed(rows, sorted(contest.others, key=lambda key: key == "snr_db"))
    *down, across = keys
    named = rows.assign(
        setting=words.names(rows, down),
        column=words.values(rows, across),
        who=words.values(rows, contest.subject),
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


def _without_rivals(words: Words, contest: Contest, rows: pd.DataFrame) -> str:
    term = words.term(contest.metric)
    ends = rows.loc[[*dict.fromkeys([rows.y.idxmin(), rows.y.idxmax()])]]
    values = (with_intervals([(x.y, *x.interval)])[0] for x in ends.itertuples())
    places = words.names(*words.as_typed(ends, contest.others))
    unit = f" {term.unit}" * bool(term.unit)
    found = [f"{x}{unit}" + f" ({at})" * bool(at) for x, at in zip(values, places, strict=True)]
    return ("It runs from {} to {}." if found[1:] else "It is {}.").format(*found)
