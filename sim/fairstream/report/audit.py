"""The ways in which a study's numbers may mislead, each with its rows and its remedy."""

from collections.abc import Iterable, Iterator
from itertools import chain
from math import ceil, comb, floor, inf, isfinite, log10
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fairstream.engine.advice import CORRELATED
from fairstream.report.findings import Comparison
from fairstream.report.formatting import plain, with_intervals
from fairstream.report.labels import Labels, listed, troubled_trials
from fairstream.report.page import Page
from fairstream.report.sections import ReportSection, Sections
from fairstream.results.caveats import Caveats, Reversal, reversals
from fairstream.results.estimator import Estimator, estimated, means
from fairstream.results.reader import Results
from fairstream.results.statistics import LEVEL
from fairstream.solvers.stops import NO_STOP, Stop
from fairstream.storage.schema import CELL, CURVE, KEYS
from fairstream.study.grid import ALL_KEYS, points, varied

_MOST_LISTED, _MOST_ROWS = 100, 5000
# The shares that are worth a warning. A tie is settled once its interval is within them.
_MATTERS, _MATTERS_OF_BER = 0.01, 0.1
_BER_WIDTH, _ERRING_TRIALS = 0.3, 100
_FIRST_TRIALS = 100  # to suggest, where one trial gives no variance to judge by
_RUN = [key for key in CELL if key not in ("experiment", "stop")]
_ORDER_REMEDIES = {
    "stop": "State the stop with any ranking, and compare at convergence or at equal cost.",
    "starts": "State the number of starts with any ranking, and give every algorithm the same.",
    "detector": "State the detector with any ranking, and give every method the best one.",
}
_TROUBLES = {
    "failed": (
        "A mean leaves out trials that failed.",
        "Replay one to see why. A channel may be singular or 0, or a target out of reach.",
    ),
    "algorithm not converged": (
        "A mean includes trials that max_iterations cut short.",
        "Raise max_iterations, or report the share converged with the mean.",
    ),
    "rule not converged": (
        "A mean includes trials whose fairness rule did not converge.",
        "Report the share fairness_converged with the mean.",
    ),
}


class Concern(NamedTuple):
    title: str
    text: str
    remedy: str
    rows: pd.DataFrame  # keys and `found`, the worst first


def audit_later(sections: Sections) -> list[ReportSection]:
    """The checks that read trials."""
    experiments = sections.results.grid.experiments
    audited = [sections.compute(_orders_and_stops, experiments)]
    if counting := [name for name, keys in experiments.items() if keys.get("ber")]:
        audited.append(sections.compute(_orders_by_detector, counting))
    return audited


def _plainly(concerns: Iterable[Concern]) -> list[list]:
    return [[x.title, x.text, x.remedy, x.rows.to_dict("list")] for x in concerns]


def _orders_by_detector(results: Results) -> list[list]:
    labels, orders = Labels(results), list[Concern]()
    for subject, each in Caveats(results).detector_reversals.items():
        orders += _change_of_order(labels, "ber", subject, "detector", each)
    return _plainly(orders)


def _orders_and_stops(results: Results) -> dict[str, Any]:
    labels, experiments = Labels(results), dict[str, list[str]]()  # by what they are judged by
    for name in results.grid.experiments:
        column = results.grid.judge_of(name).column
        experiments.setdefault("sum_rate" if column == "ber" else column, []).append(name)
    orders: list[Concern] = []
    gains, is_cut = [], False
    for column, names in experiments.items():
        rows, estimator = estimated(results, column, *names)
        rows = rows.sort_values("trials", ascending=False, kind="stable").dropna(subset="y")
        rows = rows.drop_duplicates(list(KEYS)[1:]).sort_index()
        is_cut, rows = is_cut or len(rows) > _MOST_ROWS, rows.head(_MOST_ROWS)
        for key in varied(rows, ["stop", "starts"]):
            found = reversals(rows, "algorithm", key, estimator.gap)
            orders += _change_of_order(labels, column, "algorithm", key, found)
        gains.append(_gains_to_come(results, rows, estimator))
    return {
        "orders": _plainly(orders),
        "early": _plainly(_early_stops(labels, pd.concat(gains))),
        "is_cut": is_cut,
        "unknown": sum(each.share.isna().sum() for each in gains),
    }


def add_audit(
    page: Page,
    results: Results,
    audited: list[ReportSection],
    comparisons: list[Comparison],
    *,
    is_brief: bool = False,
) -> None:
    """One table of the concerns, and unless it is to be brief, the rows of each."""
    page.heading("Audit")
    of_stops, *of_detectors = (section.value for section in audited)
    if of_stops["is_cut"]:
        page.text(f"Stops and starts are checked in the first {_MOST_ROWS:,} rows only.")
    concerns = [
        Concern(title, text, remedy, pd.DataFrame(rows))
        for title, text, remedy, rows in chain(of_stops["orders"], *of_detectors, of_stops["early"])
    ]
    concerns += _correlated_trials(results)
    concerns += _open_differences(results, comparisons)
    concerns += _rough_error_rates(results)
    concerns += _hidden_trials(results)

    if concerns:
        table = pd.DataFrame(_summary(results, concern) for concern in concerns)
        caption = f"How these numbers may mislead: {_counted(table, 'warning')}."
        page.table(table, f"{caption} tables/audit.csv has all rows.", folded=is_brief)
        for concern in concerns:
            if len(concern.rows) > 1 and not is_brief:
                _add_rows(page, results, concern)
    else:
        page.text(
            "Nothing to report: no order changes with the stop, the starts or the detector, no "
            "algorithm was seen climbing, no close gap or BER needs more trials, none failed, "
            "all converged, and no mean hides a dead stream."
        )
    if unknown := of_stops["unknown"]:
        page.text(
            f"Whether the algorithm was still climbing cannot be told for {unknown:,} of the runs. "
            "Add trace: 10 to their experiments to see it.",
            is_note=True,
        )
    rows = [each.rows.assign(doubt=each.title) for each in concerns] or [pd.DataFrame()]
    page.attach_csv("audit", pd.concat(rows).reindex(columns=["doubt", *KEYS, *CURVE, "found"]))


def _varied_keys(results: Results, rows: pd.DataFrame) -> list[str]:
    keys = varied(results.grid.cells, KEYS) + varied(results.ber_summary, CURVE)
    return [key for key in keys if key in rows]


def _summary(results: Results, concern: Concern) -> dict[str, str]:
    (title, text, remedy, rows), labels, cells = concern, Labels(results), results.grid.cells
    keys = _varied_keys(results, rows)
    # The worst case is named without the keys that are fixed in its experiment.
    cells = cells[cells.experiment.isin(rows.head(1).get("experiment", cells.experiment))]
    fixed = [key for key in list(KEYS)[1:] if not varied(cells, [key])]
    [place] = labels.names(*labels.as_typed(rows.head(1), [x for x in keys if x not in fixed]))
    worst = ": ".join(filter(None, [place, rows.found.iloc[0]]))
    return {"warning": f"{title} {text}", "worst case": worst, "remedy": remedy}


def _add_rows(page: Page, results: Results, concern: Concern) -> None:
    labels, rows = Labels(results), concern.rows
    first, keys = labels.as_typed(rows.head(_MOST_LISTED), _varied_keys(results, rows))
    table = pd.DataFrame({labels.term(key).label: labels.values(first, key) for key in keys})
    caption = f"The rows: {concern.title}"
    if len(rows) > _MOST_LISTED:
        caption += f" Only {_MOST_LISTED} are listed; tables/audit.csv has all."
    page.table(table.assign(found=first.found.tolist()), caption, folded=True)


def _counted(rows: pd.DataFrame, noun: str = "row") -> str:
    return f"1 {noun}" if len(rows) == 1 else f"{len(rows):,} {noun}s"


def _change_of_order(
    labels: Labels, metric: str, subject: str, key: str, found: Iterable[Reversal]
) -> Iterator[Concern]:
    term, rows = labels.term(metric), []
    for size, ends in found:
        leads = []
        for pair in ends:
            a, b = pair if term.best == "high" else pair[::-1]
            first, second = labels.values(pd.DataFrame([a, b]), subject)
            gap = f"{plain(abs(a['y'] - b['y']), 2)} {term.unit}".rstrip()
            leads.append(f"{first} leads {second} by {gap} with {labels.value(key, a[key])}")
        place = {x: a[x] for x in ALL_KEYS[1:] if x in a and x not in (subject, key)}
        rows.append(place | {"size": size, "found": ", but ".join(leads)})
    if rows:
        table = pd.DataFrame(rows).sort_values("size", ascending=False)
        what = labels.term(subject).label
        title = f"The order of {what}s changes with the {labels.term(key).label}."
        text = f"The {term.label}s show {_counted(table, 'reversal')}."
        yield Concern(title, text, _ORDER_REMEDIES[key], table)


def _gains_to_come(results: Results, rates: pd.DataFrame, estimator: Estimator) -> pd.DataFrame:
    """Each run that iterates, with the `share` of its `y` that it had yet to gain, or NaN."""
    rates = rates.assign(steps=means(results, rates, "iterations", "summary").y)
    described = results.grid.methods["algorithm"]
    once = [name for name, method in described.items() if not method["iterates"]]
    rates = rates[~rates.algorithm.isin(once) & (rates.y != 0)]
    plain_first = rates.sort_values("fairness", key=lambda rules: rules != "none", kind="stable")
    found = []
    for runs in points(plain_first.drop_duplicates([*_RUN, "stop"]), _RUN):
        for run in runs:
            share, evidence = _gain_to_come(results, run, runs, estimator)
            found.append(run | {"share": share, "found": evidence})
    return pd.DataFrame(found, columns=[*CELL, "share", "found"])


def _gain_to_come(
    results: Results, run: dict, runs: list[dict], estimator: Estimator
) -> tuple[float, str]:
    """The best evidence is a longer run in the same study.

    Failing that, the last iteration's gain times the iterations bounds what as many again would
    add, as long as the gains keep falling. The traces show that gain, and `rate=ε` makes it ε.
    """
    alike = (each for each in runs if each["fairness"] == run["fairness"])
    longest, column = max(alike, key=lambda each: each["steps"]), run["quantity"]
    term = Labels(results).term(column)
    sign = -1 if term.best == "low" else 1
    if longest["steps"] >= 2 * run["steps"] + 1:
        gap = estimator.gap(longest, run)
        share = sign * gap["difference"] / abs(run["y"]) if gap["p"] <= LEVEL else 0
        return share, f"with {longest['stop']} the {term.label} is {share:.1%} {term.best}er"
    traces = results.by_trial("traces")
    traced = column if column in traces.columns else column.removeprefix("sum_")
    steps, values = traces.read(run | {"fairness": "none"}, "step", traced)
    ends_a_trace = np.roll(steps, -1) == 0  # the next trace starts at step 0
    lasts = np.flatnonzero(ends_a_trace & (steps > 0) & (abs(values) > 0))
    if len(lasts):
        gains = sign * (values[lasts] - values[lasts - 1]) * steps[lasts]
        share = gains.sum() / abs(values[lasts]).sum()
        pace = "the traces' last pace"
    elif column == "sum_rate" and run["stop"] != NO_STOP and Stop.parse(run["stop"]).kind == "rate":
        share, pace = Stop.parse(run["stop"]).value * run["steps"] / run["y"], "a pace of ε"
    else:
        return np.nan, ""
    return share, (
        f"at {pace}, as many iterations again would add at most {share:.1%}, and less as the "
        "pace slows"
    )


def _early_stops(labels: Labels, gains: pd.DataFrame) -> Iterator[Concern]:
    rows = gains[gains.share > _MATTERS].sort_values("share", ascending=False)
    if len(rows):
        yield Concern(
            "An algorithm was still climbing when it stopped.",
            f"This holds for {listed(labels.values(rows, 'algorithm'))}, in {_counted(rows)}.",
            "Add a tighter stop, such as rate=1e-6, or say that the iterations were limited.",
            rows,
        )


def _correlated_trials(results: Results) -> Iterator[Concern]:
    rows = results.summary
    rows = rows[[results.source_of(row).is_correlated for row in rows.to_dict("records")]]
    if len(rows):
        title, _, remedy = CORRELATED.partition(". ")
        found = "the standard errors are left open"
        yield Concern(
            f"{title}.", f"This holds for {_counted(rows)}.", remedy, rows.assign(found=found)
        )


def _open_differences(results: Results, comparisons: list[Comparison]) -> Iterator[Concern]:
    labels, found = Labels(results), []
    for comparison in comparisons:
        metric = comparison.metric
        if metric not in ("ber", results.grid.judge_of(comparison.group.names[0]).column):
            continue
        for ranking in comparison.rankings:
            best, *others = ranking.rows
            if not ranking.is_supported:
                continue
            if metric == "ber" and _relative_width(*best["own"][:3]) > _BER_WIDTH:
                continue  # said of the rate itself
            close = (_MATTERS_OF_BER if metric == "ber" else _MATTERS) * abs(best["y"])
            if not close:  # no number of trials brings an interval within a share of 0
                continue
            for row in others:
                is_settled = max(abs(row["low"]), abs(row["high"])) <= close or row["is_rounding"]
                if row["tied"] and not is_settled:
                    needed = _trials_to_settle(row, close, comb(len(ranking.rows), 2))
                    first, second = labels.values(pd.DataFrame([best, row]), comparison.subject)
                    [gap] = with_intervals([(row["difference"], row["low"], row["high"])])
                    said = f"the {labels.term(metric).label} of {second} minus that of {first}"
                    found.append(row | {"needed": needed, "found": f"{said} is {gap}"})
    if found:
        yield _too_few("The trials are too few for a difference.", "comparison", found, "")


def _rough_error_rates(results: Results) -> Iterator[Concern]:
    found = []
    for row in results.ber_summary.query("bits > 0").dropna(subset="ber_high").to_dict("records"):
        width = _relative_width(row["ber"], row["ber_low"], row["ber_high"])
        if not row["errors"]:  # the bound is on the share of trials that have any error
            said = f"no errors, so the BER is only known to lie below {plain(row['ber_high'], 2)}"
            needed = _ERRING_TRIALS / row["ber_high"]
        elif width > _BER_WIDTH:
            ends = " and ".join(plain(row[end], 2) for end in ("ber_low", "ber_high"))
            said = f"the BER is only known to lie between {ends}"
            # Part of the width falls as the root of the trials, and the rest as the trials do.
            noise = max(2 * row["ber_se"] / row["ber"], 0)
            needed = row["trials"] * (np.nan_to_num(noise / _BER_WIDTH) ** 2 + width / _BER_WIDTH)
        else:
            continue
        found.append(row | {"needed": _round_up(needed), "found": said})
    if found:
        more = " Without any error, that count is only the least. Or let ber.min_errors choose."
        yield _too_few("The trials are too few for a bit error rate.", "row", found, more)


def _relative_width(ber: float, low: float, high: float) -> float:
    return (high - low) / 2 / ber if ber else inf


def _too_few(title: str, noun: str, found: list[dict], more: str) -> Concern:
    rows = pd.DataFrame(found).sort_values("needed", ascending=False, kind="stable")
    rows["found"] += [f"; about {count:,} trials would do" for count in rows.needed]
    remedy = f"Raise trials as the rows say, to {rows.needed.max():,} for all.{more}"
    return Concern(title, f"This holds for {_counted(rows, noun)}.", remedy, rows)


def _trials_to_settle(gap: dict, close: float, tests: int) -> int:
    """The trials with which a difference is significant, or has its whole interval close to 0."""
    quantiles = ndtri(1 - LEVEL / tests / 2) + ndtri(1 - LEVEL / 2)
    factor = (quantiles * gap["difference_se"] / close) ** 2
    return _round_up(gap["trials"] * max(factor, 1.1)) if isfinite(factor) else _FIRST_TRIALS


def _round_up(count: float) -> int:
    """
    >>> _round_up(3120.5), _round_up(200)
    (4000, 200)
    """
    unit = 10 ** floor(log10(count))
    return ceil(count / unit) * unit


def _hidden_trials(results: Results) -> Iterator[Concern]:
    """Where a mean hides dead streams, or trials that failed or did not converge."""
    summary = results.summary
    totals = troubled_trials(results.without_repeats(summary)).sum()
    for kind, counts in troubled_trials(summary).items():
        rows = summary.assign(lost=counts, share=counts / summary.trials)[counts > 0]
        if len(rows):
            said = [f"{x.lost:,} of {x.trials:,} trials" for x in rows.itertuples()]
            text = f"There are {totals[kind]:,} such trials, in {_counted(rows)}."
            title, remedy = _TROUBLES[kind]
            rows = rows.assign(found=said).sort_values("share", ascending=False)
            yield Concern(title, text, remedy, rows)
    # A user's own metric need not have anything to do with the streams.
    grid = results.grid
    names = [
        x for x, y in grid.experiments.items() if y.get("ber") or not grid.judge_of(x).is_users
    ]
    rows = summary[summary.experiment.isin(names) & (summary.dead_streams > 0)]
    rows = rows.sort_values("dead_streams", ascending=False)
    if len(rows):
        algorithms = listed(Labels(results).values(rows, "algorithm"))
        said = [f"{100 * share:.3g}% of the streams are dead" for share in rows.dead_streams]
        yield Concern(
            "A mean hides dead streams.",
            f"They occur under {algorithms}, in {_counted(rows)}.",
            "A dead stream sends no bits, so ber, min_sinr and jain skip it. Show "
            "weakest_sinr_mmse or dead_streams beside the mean.",
            rows.assign(found=said),
        )
