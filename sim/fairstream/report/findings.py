"""Who leads where and by how much, and where the data show no lead."""

from collections.abc import Iterator, Sequence
from itertools import combinations, groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairstream.report.formatting import with_intervals
from fairstream.report.groups import Group, groups_of
from fairstream.report.labels import UNRELIABLE, Labels, caveat_texts, listed, with_unit
from fairstream.report.page import Block, Finding, Page, row_name
from fairstream.report.sections import ReportSection, Sections
from fairstream.results.caveats import Caveat, Caveats
from fairstream.results.estimator import estimated
from fairstream.results.reader import Results
from fairstream.results.statistics import standings
from fairstream.storage.schema import KEYS
from fairstream.study.grid import ALL_KEYS, Grid, points, varied
from fairstream.study.judging import rate_note

MOST_EXPERIMENTS = 12
_MOST_ROWS = 2000  # of one comparison
_MOST_RANKS, _MOST_POINTS = 8, 400
_MOST_UNFOLDED = 3  # metrics of one experiment, unless they have a figure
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
    def has_leader(self) -> bool:
        """One is best, or several are equal but for rounding."""
        top = [row for row in self.rows if row["tied"]]
        are_equal = all(row["is_rounding"] for row in top) and self.rows[0]["y"] != 0
        return self.is_supported and (len(top) == 1 or are_equal)

    @property
    def has_unreliable_lead(self) -> bool:
        beaten = [row for row in self.rows if not row["tied"] and np.isfinite(row["y"])]
        return self.has_leader and bool(beaten) and beaten[0]["unreliable"]


class Comparison(NamedTuple):
    """The values of one key against each other, at each point of the other keys."""

    group: Group
    metric: str
    subject: str
    others: list[str]  # that vary
    rankings: list[Ranking]
    skipped: int  # points, where there are too many
    is_paired: bool

    @property
    def has_values(self) -> bool:
        return any(np.isfinite(ranking.rows[0]["y"]) for ranking in self.rankings)

    @property
    def has_rivals(self) -> bool:
        return any(len(ranking.rows) > 1 for ranking in self.rankings)


def compare_later(sections: Sections) -> list[ReportSection]:
    """The comparisons that each experiment was made for."""
    grid = sections.results.grid
    groups = groups_of(grid, grid.experiments)
    return [sections.compute(_compared, group.names, *group.names) for group in groups]


def comparisons_in(made: list[ReportSection]) -> list[Comparison]:
    """Of the sections of `compare_later`."""
    found = []
    for each in (Comparison(*stored) for section in made for stored in section.value):
        rankings = [Ranking(rows, [Caveat(*x) for x in caveats]) for rows, caveats in each.rankings]
        found.append(each._replace(group=Group(*each.group), rankings=rankings))
    return found


def _compared(results: Results, *names: str) -> list[Comparison]:
    [group] = groups_of(results.grid, names)
    return list(_of_group(results, Caveats(results), group))


def weakest_column(results: Results) -> str:
    """The fairness measure of a report. The report on the paper uses the paper's own SINR."""
    return "weakest_sinr" if results.study["report"] == "paper" else "weakest_sinr_mmse"


def further_metrics(grid: Grid, name: str) -> list[str]:
    """The experiment's metrics, without one whose sum over the users it is judged by."""
    return [x for x in grid.metrics_of(name) if f"sum_{x}" != grid.judge_of(name).column]


def spread_over(count: int, most: int) -> list[int]:
    """At most so many evenly spaced indices, with the last."""
    return sorted(np.linspace(count - 1, 0, min(count, most)).round().astype(int).tolist())


def _of_group(results: Results, caveats: Caveats, group: Group) -> Iterator[Comparison]:
    grid, weakest, name = results.grid, weakest_column(results), group.names[0]
    judge = grid.judge_of(name)
    metrics = ["ber", "sum_rate"] if judge.column == "ber" else [judge.column]
    if varied(group.as_one(grid.rows(group.names)), ["fairness"]) and not judge.is_users:
        metrics.append(weakest)
    if grid.experiments[name].get("ber"):
        metrics.append("ber")
    for metric in dict.fromkeys(metrics + further_metrics(grid, name)):
        rows, estimator = estimated(results, metric, *group.names)
        rows["own"] = list(zip(rows.y, rows.low, rows.high, rows.unreliable, strict=True))
        keys, best = varied(group.as_one(rows), ALL_KEYS), Labels(results).term(metric).best
        subjects = [key for key in _SUBJECTS if key in keys]
        methods = [key for key in subjects if key in _SUBJECTS[:2]]
        subjects = list(dict.fromkeys(group.across + methods)) or subjects[:1] or ["algorithm"]
        if metric == weakest != judge.column:
            subjects = ["fairness"]
        for subject in subjects:
            others = [key for key in keys if key != subject]
            found = points(rows, others)
            kept = [found[n] for n in spread_over(len(found), max(1, _MOST_ROWS // len(found[0])))]
            ranked = [
                Ranking(standings(x, estimator.gap, best), caveats.of(x, metric)) for x in kept
            ]
            skipped, is_paired = len(found) - len(kept), all(map(estimator.is_paired, found[0]))
            yield Comparison(group, metric, subject, others, ranked, skipped, is_paired)


def add_setting(page: Page, results: Results) -> None:
    """A row for each experiment, with the values of its keys."""
    labels, lines = Labels(results), []
    for name, rows in results.summary.groupby("experiment", sort=False):
        line = {"experiment": name}
        rows, keys = labels.as_typed(rows, list(KEYS)[1:])
        for key in keys:
            values = labels.values(rows.drop_duplicates(key), key)
            if key in ("snr_db", "power_dbm") and len(values) > 3:
                values = [f"{len(values):,} values from {values[0]} to {values[-1]}"]
            line[labels.term(key).label] = listed(values, most=6)
        counts = dict.fromkeys([rows.trials.min(), rows.trials.max()])
        lines.append(line | {"trials": " to ".join(f"{count:,}" for count in counts)})
    table = pd.DataFrame(lines)
    unused = table.isin(["1 start", "no rule", "no stop", "downlink", "weights equal"]).all()
    page.heading("What was run")
    what = "one channel"
    if results.summary.samples.max() > 1:
        what = "one drop of the users, with one channel for each of its samples"
        table["samples"] = [
            listed(f"{count:,}" for count in counts)
            for _, counts in results.summary.groupby("experiment", sort=False).samples
        ]
    caption = f"Each trial is {what}. The seed is {results.provenance['seed']}."
    page.table(
        table.drop(columns=unused.index[unused]), caption, folded=len(table) > MOST_EXPERIMENTS
    )


def by_group(comparisons: list[Comparison]) -> list[list[Comparison]]:
    """Of the groups that the page shows."""
    return [list(x) for _, x in groupby(comparisons, lambda x: x.group)][:MOST_EXPERIMENTS]


def figure_of(comparison: Comparison, figures: Sequence[Block]) -> Block | None:
    """The first of those that show all its rivals, in its metric, at the most points."""
    counts = [len(_drawn(comparison, figure)) for figure in figures]
    return figures[counts.index(max(counts))] if any(counts) else None


def _drawn(comparison: Comparison, figure: Block | None) -> list[Ranking]:
    """The rankings that the figure shows."""
    shown = set(figure["means"].get(comparison.metric, [])) if figure else set()
    return [x for x in comparison.rankings if all(row_name(row) in shown for row in x.rows)]


def add_findings(
    page: Page, results: Results, comparisons: list[Comparison], figures: Sequence[Block]
) -> None:
    """Each stands beside the one of the `figures` that shows it, which moves there."""
    page.heading("Findings")
    said: set[str] = set()
    for own in by_group(comparisons):
        if len(results.grid.experiments) > 1:
            page.subheading(listed(own[0].group.names))
        _add_group(page, results, own, figures, said)
    page.text(
        "A point is one setting, such as one SNR. A method leads there if it beats every other in "
        "a t-test, at 5% with Holm's correction over all pairs. The test is paired where the "
        "channels are the same. ± gives the 95% interval. tables/findings.csv has all ranks.",
        is_note=True,
    )
    ranks = pd.DataFrame(
        row
        | {"metric": each.metric, "by": each.subject, "caveat": " ".join(x.text for x in caveats)}
        for each in comparisons
        for rows, caveats in each.rankings
        for row in rows
    )
    ranks.loc[ranks["rank"] == 1, ["low", "high", "p"]] = np.nan  # it has no gap to itself
    ranks["rank"] = ranks["rank"].astype("Int64").mask(ranks.y.isna())
    columns = ["metric", "by", *(key for key in ALL_KEYS if key in ranks), *_COLUMNS]
    page.attach_csv("findings", ranks[columns].rename(columns={"y": "value"}))


def _add_group(
    page: Page,
    results: Results,
    comparisons: list[Comparison],
    figures: Sequence[Block],
    said: set[str],
) -> None:
    """`said` has the notes on rates that stand on the page already."""
    summary = results.summary[results.summary.experiment.isin(comparisons[0].group.names)]
    labels, links = Labels(results), summary.link.unique()
    leading = comparisons[0].metric, "ber"
    shown = [x for x in comparisons if x.metric in leading or not _is_constant(x)]
    further: list[Finding] = []
    for number, (metric, alike) in enumerate(groupby(shown, lambda x: x.metric)):
        own = list(alike)
        figure = figure_of(own[0], figures)
        findings = [_finding(labels, x, _drawn(x, figure)) for x in own if x.has_values]
        if not findings:
            cause = "every trial failed" if (summary.failed == 1).all() else "no method gives one"
            findings = [Finding(f"There is no {labels.term(metric).label}, as {cause}.", [])]
        for earlier, later in combinations(findings, 2):
            later.notes[:] = [note for note in later.notes if note not in earlier.notes]
        note = rate_note(metric, links, results.grid.methods)
        if note and note not in said and not figure:  # a caption has it
            findings[0].notes.insert(0, note)
        said.add(note)
        if number == 0 and any(x.has_rivals and not x.is_paired for x in comparisons):
            findings[0].notes.append(
                "These tests are unpaired, so they may miss a lead. save_trials: true pairs them."
            )
        if figure or number < _MOST_UNFOLDED:
            page.findings(findings, figure)
        else:
            further += findings
    if further:
        page.findings(further, None, folded=f"{len(further):,} more findings")


def _is_constant(comparison: Comparison) -> bool:
    """Such as a bound, which no method changes."""
    if not comparison.has_rivals:
        return False
    return all(row["is_rounding"] for each in comparison.rankings for row in each.rows)


def _finding(labels: Labels, comparison: Comparison, drawn: list[Ranking]) -> Finding:
    """`drawn` are the rankings that the figure beside it shows."""
    rankings = [each for each in comparison.rankings if np.isfinite(each.rows[0]["y"])]
    notes = caveat_texts(caveat for each in rankings for caveat in each.caveats)
    if comparison.skipped:
        notes.append(f"Another {comparison.skipped:,} points were not tested.")
    firsts = pd.DataFrame(each.rows[0] for each in rankings)
    if not comparison.has_rivals:
        ends = firsts.loc[np.unique([firsts.y.idxmin(), firsts.y.idxmax()])].sort_values("y")
        if any(unreliable for *_, unreliable in ends.own):
            notes.append(f"That interval is unreliable: {UNRELIABLE}")
        return Finding(_range(labels, comparison, ends), notes)

    supported = [each for each in rankings if each.is_supported]
    if not supported:
        subject, metric = (labels.term(x).label for x in (comparison.subject, comparison.metric))
        sentence = f"The data support no ranking of the {subject.removesuffix('s')}s by {metric}."
        return Finding(sentence, notes)
    if len(supported) < len(rankings):
        is_unsupported = np.array([not each.is_supported for each in rankings])
        place = labels.where(firsts, is_unsupported, comparison.others)
        notes.insert(0, f"The data support no ranking{place}.")
    is_rough = np.array([each.has_unreliable_lead for each in rankings])
    if is_rough.any():
        place = labels.where(firsts, is_rough, comparison.others)
        notes.append(f"The interval of the lead is unreliable{place}: {UNRELIABLE}")

    values = dict.fromkeys(row[comparison.subject] for each in rankings for row in each.rows)
    rows = pd.DataFrame({comparison.subject: list(values)})
    names = dict(
        zip(rows[comparison.subject], labels.values(rows, comparison.subject), strict=True)
    )
    sentence = _lead(labels, comparison, rankings, names)
    # The table is of a point that the figure shows and the sentence speaks of.
    in_figure = set(map(id, drawn))
    shown = max(
        reversed(supported), key=lambda x: (id(x) in in_figure, x.has_leader, x.rows[0]["snr_db"])
    )
    [point] = labels.names(*labels.as_typed(pd.DataFrame(shown.rows[:1]), comparison.others))
    caption = f"Ranks at {point}" if point else "Ranks"
    if len(shown.rows) > _MOST_RANKS:
        caption += f" (the first {_MOST_RANKS} of {len(shown.rows):,})"
    has_points = comparison.others and len(comparison.rankings) <= _MOST_POINTS
    leaders = _leaders(labels, comparison) if has_points else None
    return Finding(sentence, notes, _ranks(labels, comparison, shown, names), caption, leaders)


def _lead(
    labels: Labels, comparison: Comparison, rankings: list[Ranking], names: dict[Any, str]
) -> str:
    """One sentence, on the two who lead at the most points."""
    subject, term = comparison.subject, labels.term(comparison.metric)
    led: dict[tuple[str, ...], list[int]] = {}  # the numbers of the points, by their leaders
    for number, ranking in enumerate(rankings):
        if ranking.has_leader:
            leaders = {row[subject] for row in ranking.rows if row["tied"]}
            led.setdefault(tuple(names[x] for x in names if x in leaders), []).append(number)
    if not led:
        return f"No {labels.term(subject).label} leads all others in {term.label} significantly."
    firsts = pd.DataFrame(each.rows[0] for each in rankings)

    def who(leaders: tuple[str, ...]) -> str:
        return listed("“no rule”" if name == "no rule" else name for name in leaders)

    def place(leaders: tuple[str, ...]) -> str:
        return labels.where(firsts, firsts.index.isin(led[leaders]), comparison.others)

    most, *others = sorted(led, key=lambda leaders: -len(led[leaders]))
    verb = "has" if len(most) == 1 else "share"
    sentence = f"{who(most)} {verb} the {term.best}est {term.label}{place(most)}"
    if others:
        sentence += f", and {who(others[0])}{place(others[0])}"
    if len(others) > 1:
        sentence += f"; others lead at {sum(len(led[x]) for x in others[1:]):,} of the points"
    elif sum(map(len, led.values())) < len(rankings):
        sentence += "; elsewhere there is no clear leader"
    return f"{sentence}."


def _ranks(
    labels: Labels, comparison: Comparison, ranking: Ranking, names: dict[Any, str]
) -> pd.DataFrame:
    rows = [row for row in ranking.rows[:_MOST_RANKS] if np.isfinite(row["y"])]
    gaps = with_intervals([(row["difference"], row["low"], row["high"]) for row in rows[1:]])
    for number, row in enumerate(rows[1:]):
        if row["is_rounding"]:
            gaps[number] = "equal"
        elif row["tied"]:
            gaps[number] += " (tied)"
    return pd.DataFrame(
        {
            "rank": [row["rank"] for row in rows],
            labels.term(comparison.subject).label: [names[row[comparison.subject]] for row in rows],
            with_unit(labels.term(comparison.metric)): with_intervals([x["own"][:3] for x in rows]),
            "gap to the best": ["", *gaps],
        }
    )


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
    lines: dict[str, dict[str, str]] = {}
    for who, setting, column in named[["who", "setting", "column"]].to_numpy():
        line = lines.setdefault(setting, {"": setting} if down else {})
        line[column] = f"{line[column]}, {who}" if column in line else who
    return pd.DataFrame(lines.values()).fillna("–")


def _range(labels: Labels, comparison: Comparison, ends: pd.DataFrame) -> str:
    """Where there are no rivals. `ends` are the rows of the least and the largest value."""
    term, found = labels.term(comparison.metric), []
    places = labels.names(*labels.as_typed(ends, comparison.others))
    for own, place in zip(ends.own, places, strict=True):
        text = f"{with_intervals([own[:3]])[0]} {term.unit}".rstrip()
        found.append(f"{text} ({place})" if place else text)
    if len(found) == 1:
        return f"The {term.label} is {found[0]}."
    return f"The {term.label} runs from {found[0]} to {found[1]}."
