"""The page for config/paper.yaml: verdicts first, then figures, tables and evidence."""

from math import inf

import pandas as pd

from fairstream.figures.source import Source
from fairstream.figures.text import with_range
from fairstream.paper import contraction, tables
from fairstream.paper.claims import Check, claims, verdict_of
from fairstream.paper.error_figures import error_figures
from fairstream.paper.printed import printed_numbers, snr_of
from fairstream.paper.readings import CONVENTIONAL, NO_INTERFERENCE, RESAMPLED
from fairstream.paper.rows import rows
from fairstream.paper.trials import Trials
from fairstream.paper.verdicts import NOT_REPRODUCED, VERDICTS, evidence, verdicts
from fairstream.report.audit.section import add_audit
from fairstream.report.automatic import add_experiments
from fairstream.report.contests import contests
from fairstream.report.entries import add_entries, drawn_experiments
from fairstream.report.page import Page

EXPERIMENTS = [*RESAMPLED, "filters", "starts", "ber", "ber_large", "ber_paired", "power_trace"]
_ENOUGH_CHANNELS = 400


def page_of(source: Source) -> Page:
    results = source.results
    trials, traces = Trials(results, RESAMPLED), contraction.power_traces(results)
    tried = evidence(results, trials)
    judged = verdicts(tried)

    page = Page("Sub-Stream Fairness and Numerical Correctness in MIMO Interference Channels")
    page.heading("Verdicts")
    _add_verdicts(page, judged, trials.count)
    page.text(
        "As stated, max-SINR has the filter of the paper's eq. 4, which leaves a user's own "
        "streams out of the covariance. The conventional filter keeps them in. In an SINR, the "
        "user's other streams are interference (eq. 2), signal (eq. 3) or ignored (eq. 5)."
    )
    _add_interference(page, tried)
    counted = rows(results.summary, experiment="ber").groupby("snr_db").trials.min()
    in_table_4 = (number for number in printed_numbers() if number.table == "IV")
    if any(counted[snr_of(number.row)] < number.channels for number in in_table_4):
        page.warning("Table IV's ranges are wide: this run has fewer channels than the paper.")
    _add_claims(page, claims(results, trials, traces))
    add_audit(page, source, contests(source))

    add_entries(page, source, "figures")
    for number, (chart, caption) in enumerate(error_figures(results), start=6):
        page.figure(f"fig{number}", chart, f"Figure {number}. {caption} Bands are 95% intervals.")
    contraction.add_figure(page, traces)

    add_entries(page, source, "tables")
    page.heading("Tables I to IV")
    tables.add_tables(page, tried)
    page.table(judged, f"All {len(judged)} numbers with their verdicts.", folded=True)
    page.attach_csv("paper_comparison", judged)
    page.attach_csv("paper_readings", tried)
    if (judged.verdict == NOT_REPRODUCED).any():
        page.heading("What does not reproduce")
        tables.add_evidence(page, tried, judged)
    add_experiments(page, source, but={*EXPERIMENTS, "attached", *drawn_experiments(source)})
    return page


def _add_verdicts(page: Page, judged: pd.DataFrame, channels: int) -> None:
    counts = pd.crosstab(judged.table, judged.verdict).reindex(columns=VERDICTS, fill_value=0)
    totals = ", ".join(f"{count} {verdict}" for verdict, count in counts.sum().items())
    page.text(
        f"The {len(judged)} numbers in the four tables of Yetis, Zeng, Anand, Guan and Gunawan: "
        f"{totals}. A number fits if it lies in the range that 99% of experiments of the paper's "
        "size would give, widened by its rounding. Another reading counts only if it fits over "
        f"half of that algorithm's numbers. Tables I to III are judged on {channels:,} channels."
    )
    if channels < _ENOUGH_CHANNELS:
        page.warning(f"These verdicts are rough: they need at least {_ENOUGH_CHANNELS} channels.")
    others = judged[judged.verdict == VERDICTS[1]].groupby("table").reading.unique()
    counts["other readings"] = others.map("; ".join).reindex(counts.index, fill_value="")
    page.table(counts.reset_index(), "The numbers in each table.")


def _add_interference(page: Page, tried: pd.DataFrame) -> None:
    fits = tried[tried.table == "IV"].groupby("reading").fits
    with_, without = fits.sum()[[CONVENTIONAL, f"{CONVENTIONAL}, {NO_INTERFERENCE}"]]
    total = fits.size().max()
    if abs(with_ - without) <= total / 2:
        finding = "This run cannot tell whether the paper's bit errors include interference."
    else:
        which = "with" if with_ > without else "without"
        finding = f"The paper's bit errors match a simulation {which} interference."
    page.warning(
        f"{finding} With the conventional filter, {without} of the {total} numbers in Table IV fit "
        f"when the other users' signals are left out of what is received, and {with_} fit when "
        "they are in it. The BER with interference is what a receiver would see."
    )


def _add_claims(page: Page, found: dict[str, list[Check]]) -> None:
    overall = [{"claim": claim, "verdict": verdict_of(checks)} for claim, checks in found.items()]
    page.table(pd.DataFrame(overall), "What the paper says in words.")
    table = pd.DataFrame(
        {"claim": claim} | check._asdict() | {"verdict": check.verdict}
        for claim, checks in found.items()
        for check in checks
    )
    page.attach_csv("paper_claims", table)
    readable = table[["claim", "quantity", "channels"]].assign(
        found=list(map(with_range, table.estimate, table.low, table.high)),
        needed=list(map(_needed, table.least, table.most)),
        verdict=table.verdict,
    )
    caption = "The tests of these claims, paired by channel, with 95% intervals."
    page.table(readable, caption, folded=True)


def _needed(least: float, most: float) -> str:
    return f"above {least:g}" if most == inf else f"{least:g} to {most:g}"
