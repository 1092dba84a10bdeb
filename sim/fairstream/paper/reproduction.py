"""The page for config/paper.yaml: what was found, the figures, verdicts, tables and evidence."""

from math import inf
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd

from fairstream.paper.claims import Claim, claims, claims_on_rules, literal_rows, verdict_of
from fairstream.paper.data import Trials, printed_numbers, rows, snr_of
from fairstream.paper.figures import (
    ERROR_FIGURES,
    add_contraction_figure,
    add_error_figure,
    power_traces,
)
from fairstream.paper.headlines import headlines
from fairstream.paper.readings import (
    CONVENTIONAL,
    NOT_REPRODUCED,
    OTHERWISE,
    RESAMPLED,
    STATED,
    VERDICTS,
    credible_readings,
    evidence,
    groups,
    verdicts,
)
from fairstream.report.audit import add_audit, audit_later
from fairstream.report.automatic import add_experiments
from fairstream.report.entries import add_entries, drawn_experiments
from fairstream.report.findings import compare_later, comparisons_in
from fairstream.report.formatting import shown, with_range
from fairstream.report.labels import UNRELIABLE
from fairstream.report.latex import Sheet
from fairstream.report.page import Page
from fairstream.report.sections import Sections
from fairstream.report.table import Table
from fairstream.results.reader import Results

_CAPTIONS = {
    "I": "SINR ratios: the sum over users as the paper states it, or their mean.",
    "II": "Sum-rates by ε. Iter. is one trial's iterations at 40 dB, and ours is their median. "
    "Conv. is the gain in sum-rate from the smaller ε for each further iteration.",
    "III": "Sum-SINRs over GEVD's. A star is the stop on the sum of SINRs.",
    "IV": "Bit errors by user and stream, with (w/) and without (w/o) dpca.",
}
# Shown even if they do not fit: the sum over users, one SINR for all, and the receiver's BER.
_ALSO = {"I": CONVENTIONAL, "III": "all in eq. 3", "IV": CONVENTIONAL}


def add_tables(page: Page, tried: pd.DataFrame) -> None:
    for number, (name, caption) in enumerate(_CAPTIONS.items(), start=1):
        lines = []
        for group in groups(tried[tried.table == name]):
            wanted = [*credible_readings(group), _ALSO.get(name)]
            for label, row in group.groupby("row", sort=False):
                lines.append(_line(label, "paper", row, row.paper))
                for reading, ours in row[row.reading.isin(wanted)].groupby("reading", sort=False):
                    lines.append(_line(label, f"ours, {reading}", ours, ours.ours))
        cells = pd.DataFrame(lines)
        page.made_table(
            f"table{number}", Table(cells, [_sheet(cells)], "column", f"Table {name}. {caption}")
        )


def _sheet(lines: pd.DataFrame) -> Sheet:
    """A reading is too long for a row's label, so a letter stands for it."""
    readings = [x for x in lines.source.unique() if x not in ("paper", f"ours, {STATED}")]
    letters = dict(zip(readings, ascii_lowercase, strict=False))
    names = {"paper": "paper", f"ours, {STATED}": "ours"} | {
        x: f"({y})" for x, y in letters.items()
    }
    rows = [(row, names[source]) for row, source in zip(lines.row, lines.source, strict=True)]
    columns = [(name,) for name in lines.columns[2:]]
    cells: dict = {
        (row, column): (shown(value, 4 if row[1] == "paper" else 3), False)
        for column in columns
        for row, value in zip(rows, lines[column[0]], strict=True)
    }
    return Sheet(("", ""), rows, columns, cells, [f"({y}) {x}." for x, y in letters.items()])


def add_evidence(page: Page, tried: pd.DataFrame, judged: pd.DataFrame) -> None:
    missed = judged[judged.verdict == NOT_REPRODUCED]
    page.text(
        "For each row with a number that is not reproduced, this is every reading that was tried: "
        "our value, its range, and a ✓ where the paper's value lies inside. A probe is a guess "
        "with no ground in the paper's text, so it earns no verdict."
    )
    for (name, label), numbers in missed.groupby(["table", "row"], sort=False):
        row = tried[(tried.table == name) & (tried.row == label)]
        cells = [
            f"{shown(x.ours)}{' ✓' if x.fits else ''}\n{shown(x.low)} to {shown(x.high)}"
            for x in row.itertuples()
        ]
        lines = [_line(label, "paper", row, row.paper.map(shown))]
        for reading, ours in row.assign(cell=cells).groupby("reading", sort=False):
            lines.append(_line(label, reading, ours, ours.cell))
        caption = f"Table {name}, {label}. Not reproduced: {', '.join(numbers.column)}."
        page.table(pd.DataFrame(lines).drop(columns="row"), caption)


def _line(label: str, source: str, row: pd.DataFrame, values: pd.Series) -> dict[str, object]:
    return {"row": label, "source": source} | dict(zip(row.column, values, strict=True))


EXPERIMENTS = [*RESAMPLED, "filters", "starts", "ber", "ber_large", "ber_paired", "power_trace"]
EXPERIMENTS += ["attached", "ber_rivals", "levels"]
_ENOUGH_CHANNELS = 400
_TITLE = "Sub-Stream Fairness and Numerical Correctness in MIMO Interference Channels"


def page_of(sections: Sections) -> Page:
    results = sections.results
    judged_here = {*EXPERIMENTS, *literal_rows(results).experiment}
    page = Page(results.study.get("title") or _TITLE)
    page.text(
        "This run repeats the simulations of Yetis, Zeng, Anand, Guan and Gunawan (2013). "
        "Their power control, dpca, makes the SINRs of a user's streams equal."
    )
    page.heading("Findings")
    findings = page.room()
    readings = [sections.compute(_readings, [*RESAMPLED, "ber"], x) for x in _CAPTIONS]
    add_entries(page, sections, "figures")
    for number in ERROR_FIGURES:
        sections.write(page, add_error_figure, ["ber", "ber_large"], number)
    sections.write(page, add_contraction_figure, ["power_trace"])
    page.heading("Verdicts")
    on_numbers = page.room()
    on_claims = page.room()
    claimed = [
        sections.compute(_claims, {*EXPERIMENTS} - {"levels"}),
        sections.compute(claims_on_rules, ["levels", *literal_rows(results).experiment]),
    ]
    audit = page.room()
    add_entries(page, sections, "tables")
    tables = page.room()
    add_experiments(page, sections, but=judged_here | drawn_experiments(results))
    audited, compared = audit_later(sections), compare_later(sections)
    sections.make()

    found = [section.value for section in readings]
    sections.write(on_numbers, _add_judgement, [], found)
    sections.write(tables, _add_numbers, [], found)
    sections.make()
    checks = {
        claim: [Claim(*check) for check in each]
        for section in claimed
        for claim, each in section.value.items()
    }
    findings.lines(headlines(_tried(found), checks))
    _add_doubts(findings, results, found[0]["channels"])
    _add_claims(on_claims, checks)
    add_audit(audit, results, audited, comparisons_in(compared), is_brief=True)
    return page


def _readings(results: Results, table: str) -> dict[str, Any]:
    trials = Trials(results, RESAMPLED)
    return {"tried": evidence(results, trials, [table]).to_dict("list"), "channels": trials.count}


def _tried(readings: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(each["tried"]) for each in readings], ignore_index=True)


def _add_judgement(page: Page, _: Results, readings: list[dict[str, Any]]) -> None:
    _add_verdicts(page, verdicts(_tried(readings)), readings[0]["channels"])
    page.text(
        "As stated, max-SINR has the filter of the paper's eq. 4, which leaves a user's own "
        "streams out of the covariance. The conventional filter keeps them in. In an SINR, the "
        "user's other streams are interference (eq. 2), signal (eq. 3) or ignored (eq. 5)."
    )


def _add_doubts(page: Page, results: Results, channels: int) -> None:
    """Of a run with few trials."""
    if channels < _ENOUGH_CHANNELS:
        page.warning(f"These verdicts are rough: they need at least {_ENOUGH_CHANNELS} channels.")
    counted = rows(results.summary, experiment="ber").groupby("snr_db").trials.min()
    in_table_4 = (number for number in printed_numbers() if number.table == "IV")
    if any(counted[snr_of(number.row)] < number.channels for number in in_table_4):
        page.warning("Table IV's ranges are wide: this run has fewer channels than the paper.")


def _add_numbers(page: Page, _: Results, readings: list[dict[str, Any]]) -> None:
    tried = _tried(readings)
    judged = verdicts(tried)
    page.heading("Tables I to IV")
    add_tables(page, tried)
    page.table(judged, f"All {len(judged)} numbers with their verdicts.", folded=True)
    page.attach_csv("paper_comparison", judged)
    page.attach_csv("paper_readings", tried)
    if (judged.verdict == NOT_REPRODUCED).any():
        page.heading("What does not reproduce")
        add_evidence(page, tried, judged)


def _add_verdicts(page: Page, judged: pd.DataFrame, channels: int) -> None:
    counts = pd.crosstab(judged.table, judged.verdict).reindex(columns=VERDICTS, fill_value=0)
    totals = ", ".join(f"{count} {verdict}" for verdict, count in counts.sum().items())
    page.text(
        f"The {len(judged)} numbers in the four tables of Yetis, Zeng, Anand, Guan and Gunawan: "
        f"{totals}. A number fits if it lies in the range that 99% of experiments of the paper's "
        "size would give, widened by its rounding. Another reading counts only if it fits over "
        "half of that algorithm's numbers. Table II's iterations and speeds rest on one trial, so "
        "their ranges are too wide to test them. Tables I to III are judged on "
        f"{channels:,} channels."
    )
    others = judged[judged.verdict == OTHERWISE].groupby("table").reading.unique()
    counts["other readings"] = others.map("; ".join).reindex(counts.index, fill_value="")
    page.table(counts.reset_index(), "The numbers in each table.")


def _claims(results: Results) -> dict[str, list[Claim]]:
    return claims(results, Trials(results, RESAMPLED), power_traces(results))


def _add_claims(page: Page, found: dict[str, list[Claim]]) -> None:
    overall = [{"claim": claim, "verdict": verdict_of(checks)} for claim, checks in found.items()]
    contradicted_first = pd.DataFrame(overall).sort_values("verdict", kind="stable")
    page.table(contradicted_first, "What the paper says in words.")
    table = pd.DataFrame(
        {"claim": claim} | check._asdict() | {"verdict": check.verdict}
        for claim, checks in found.items()
        for check in checks
    )
    page.attach_csv("paper_claims", table[[*table.columns.drop("unreliable"), "unreliable"]])
    readable = table[["claim", "quantity", "channels"]].assign(
        found=list(map(with_range, table.estimate, table.low, table.high)),
        needed=list(map(_needed, table.least, table.most)),
        verdict=table.verdict,
    )
    readable["found"] += np.where(table.unreliable, "†", "")
    caption = "The tests of these claims, paired by channel, with 95% intervals."
    if table.unreliable.any():
        caption += f" † marks an unreliable interval: {UNRELIABLE}"
    page.table(readable, caption, folded=True)


def _needed(least: float, most: float) -> str:
    if least == -inf:
        return f"below {most:.3g}"
    return f"above {least:.3g}" if most == inf else f"{least:.3g} to {most:.3g}"
