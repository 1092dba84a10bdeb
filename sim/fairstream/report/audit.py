"""The ways in which a study's numbers may mislead.

The best evidence is a longer run in the same study. Failing that, the last iteration's gain times
the iterations is what as many again would add at that pace. The traces show that gain, and under
`rate=ε` it is about ε.
"""

from collections.abc import Iterator
from itertools import combinations
from math import ceil, floor, inf, isfinite, log10
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fairstream.report.caption import troubles
from fairstream.report.findings import Comparison, estimated
from fairstream.report.formatting import plain, with_intervals
from fairstream.report.labels import Labels, listed
from fairstream.report.page import Page
from fairstream.results.comparison import LEVEL, is_rounding, p_value, pairs, points
from fairstream.results.estimator import Estimator, means
from fairstream.results.reader import Results
from fairstream.storage.schema import CELL, CURVE, KEYS
from fairstream.study.grid import varied

MATTERS = 0.01  # the share of a sum-rate that is worth a warning


class Concern(NamedTuple):
    title: str
    text: str
    remedy: str
    rows: pd.DataFrame  # keys and `found`, the worst first


def algorithms_in(labels: Labels, rows: pd.DataFrame) -> str:
    return listed(labels.values(rows, "algorithm"))


def counted(rows: pd.DataFrame, noun: str = "row") -> str:
    return f"{len(rows):,} {noun}{'s' * (len(rows) != 1)}"


_REMEDIES = {
    "stop": "State the stop with any ranking, and compare at convergence or at equal cost.",
    "starts": "State the number of starts with any ranking, and give every algorithm the same.",
}


def changes_of_order(
    labels: Labels, rates: pd.DataFrame, estimator: Estimator
) -> Iterator[Concern]:
    """`rates` has one row for each combination of the keys but the experiment."""
    names = dict(zip(rates.algorithm, labels.values(rates, "algorithm"), strict=True))
    for key, remedy in _REMEDIES.items():
        others = [each for each in list(KEYS)[1:] if each not in (key, "algorithm")]
        found = []
        for point in points(rates, others) if rates[key].nunique() > 1 else ():
            for size, leads in _reversals(point, key, estimator):
                said = ", but ".join(
                    f"{names[a['algorithm']]} leads {names[b['algorithm']]} by "
                    f"{plain(a['y'] - b['y'], 2)} bit/s/Hz with {labels.value(key, a[key])}"
                    for a, b in leads
                )
                found.append({x: point[0][x] for x in others} | {"size": size, "found": said})
        if found:
            rows = pd.DataFrame(found).sort_values("size", ascending=False)
            title = f"The order of algorithms changes with the {labels.term(key).label}."
            yield Concern(title, f"The sum-rates show {counted(rows, 'reversal')}.", remedy, rows)


def _reversals(point: list[dict], key: str, estimator: Estimator) -> Iterator[tuple[float, list]]:
    """Pairs in which each leads significantly under some value of the key, with the lesser lead."""
    by_algorithm: dict[str, dict] = {}
    for row in point:
        by_algorithm.setdefault(row["algorithm"], {})[row[key]] = row
    for first, second in combinations(by_algorithm.values(), 2):
        both = [(first[value], second[value]) for value in first if value in second]
        if len(both) < 2:
            continue
        both.sort(key=lambda pair: pair[0]["y"] - pair[1]["y"])
        leads, level = [both[-1], both[0][::-1]], LEVEL / (pairs(len(by_algorithm)) * len(both))
        size = min(a["y"] - b["y"] for a, b in leads)
        if size > 0 and all(p_value(estimator.gap(a, b)) <= level for a, b in leads):
            yield size, leads


_RUN = [key for key in list(CELL)[1:] if key != "stop"]


def early_stops(
    results: Results, rates: pd.DataFrame, estimator: Estimator
) -> tuple[list[Concern], int]:
    """Also gives the number of runs that nothing can be said of."""
    rates = rates.assign(steps=means(results, rates, "iterations", "summary").y)
    described = results.grid.methods.get("algorithm", {})
    once = [name for name, method in described.items() if not method["iterates"]]
    rates = rates[~rates.algorithm.isin(once) & (rates.y > 0)]
    plain_first = rates.sort_values("fairness", key=lambda rules: rules != "none", kind="stable")
    found, unknown = [], 0
    for runs in points(plain_first.drop_duplicates([*_RUN, "stop"]), _RUN):
        for run in runs:
            share, said = next(_evidence(results, run, runs, estimator), (None, ""))
            unknown += share is None
            if share is not None and share > MATTERS:
                found.append(run | {"share": share, "found": said.format(f"{share:.1%}")})
    if not found:
        return [], unknown
    rows = pd.DataFrame(found).sort_values("share", ascending=False).drop(columns="fairness")
    text = f"This holds for {algorithms_in(Labels(results), rows)}, in {counted(rows)}."
    remedy = "Add a tighter stop, such as rate=1e-6, or say that the iterations were limited."
    return [
        Concern("An algorithm was still climbing when it stopped.", text, remedy, rows)
    ], unknown


def _evidence(
    results: Results, run: dict, runs: list[dict], estimator: Estimator
) -> Iterator[tuple[float, str]]:
    """The share of its sum-rate that the run had yet to gain, by the best evidence first."""
    alike = (each for each in runs if each["fairness"] == run["fairness"])
    if (longest := max(alike, key=lambda each: each["steps"]))["steps"] >= 2 * run["steps"] + 1:
        gap = estimator.gap(longest, run)
        share = gap["difference"] / run["y"] * (p_value(gap) <= LEVEL)
        yield share, f"with {longest['stop']} the sum-rate is {{}} higher"
    again = "as many iterations again would add {}"
    traced = run | {"fairness": "none"}
    steps, rates = results.by_trial("traces").read(traced, "step", "sum_rate")
    lasts = np.flatnonzero((np.append(steps[1:], 0) == 0)[: len(steps)] & (steps > 0) & (rates > 0))
    if len(lasts):
        gains = (rates[lasts] - rates[lasts - 1]) * steps[lasts]
        yield gains.sum() / rates[lasts].sum(), f"at the traces' last pace, {again}"
    kind, _, value = run["stop"].partition("=")
    if kind == "rate":
        yield float(value) * run["steps"] / run["y"], f"at a pace of ε, {again}"


# A tie is settled once its interval lies within this share of the value.
_CLOSE = {"sum_rate": MATTERS, "ber": 0.1}
_BER_REACH, _ERRING_TRIALS = 0.3, 100
_A_START = 100  # trials, where one gives no variance to judge by


def open_differences(labels: Labels, comparisons: list[Comparison]) -> Iterator[Concern]:
    found = []
    for comparison in (each for each in comparisons if each.metric in _CLOSE):
        for best, *others in comparison.points:
            if comparison.metric == "ber" and _reach(best["y"], *best["interval"]) > _BER_REACH:
                continue  # said below, of the rate itself
            close = _CLOSE[comparison.metric] * abs(best["y"])
            for row in others:
                is_settled = max(abs(row["low"]), abs(row["high"])) <= close or is_rounding(row)
                if row["tied"] and not is_settled:
                    needed = _trials_to_settle(row, close, pairs(1 + len(others)))
                    first, second = labels.values(pd.DataFrame([best, row]), comparison.subject)
                    [gap] = with_intervals([(row["difference"], row["low"], row["high"])])
                    label = labels.term(comparison.metric).label
                    said = f"the {label} of {second} minus that of {first} is {gap}"
                    found.append(row | {"needed": needed, "found": said})
    if found:
        yield _concern("The trials are too few for a difference.", "comparison", found, "")


def rough_error_rates(results: Results) -> Iterator[Concern]:
    found = []
    for row in results.ber_summary.query("bits > 0").to_dict("records"):
        if not row["errors"]:  # the bound is on the share of trials that have any error
            said = f"no errors, so the BER is only known to lie below {plain(row['ber_high'], 2)}"
            found.append(
                row | {"needed": _round_up(_ERRING_TRIALS / row["ber_high"]), "found": said}
            )
        elif (reach := _reach(row["ber"], row["ber_low"], row["ber_high"])) > _BER_REACH:
            ends = " and ".join(plain(row[end], 2) for end in ("ber_low", "ber_high"))
            said = f"the BER is only known to lie between {ends}"
            needed = _round_up(row["trials"] * (reach / _BER_REACH) ** 2)
            found.append(row | {"needed": needed, "found": said})
    if found:
        more = " Without any error, that count is only the least. Or let ber.min_errors choose."
        yield _concern("The trials are too few for a bit error rate.", "row", found, more)


def _reach(ber: float, low: float, high: float) -> float:
    return (high - low) / 2 / ber if ber else inf


def _concern(title: str, noun: str, found: list[dict], more: str) -> Concern:
    rows = pd.DataFrame(found).sort_values("needed", ascending=False, kind="stable")
    rows["found"] += [f"; about {count:,} trials would do" for count in rows.needed]
    remedy = f"Raise trials as the rows say, to {rows.needed.max():,} for all.{more}"
    return Concern(title, f"This holds for {counted(rows, noun)}.", remedy, rows)


def _trials_to_settle(gap: dict, close: float, tests: int) -> int:
    """With so many, a difference is either significant or has its whole interval close to 0."""
    quantiles = ndtri(1 - LEVEL / tests / 2) + ndtri(1 - LEVEL / 2)
    factor = (quantiles * gap["difference_se"] / close) ** 2
    return _round_up(gap["trials"] * max(factor, 1.1)) if isfinite(factor) else _A_START


def _round_up(count: float) -> int:
    """
    >>> _round_up(3120.5), _round_up(200)
    (4000, 200)
    """
    unit = 10 ** floor(log10(count))
    return ceil(count / unit) * unit


_TROUBLES = {
    "failed": (
        "A mean leaves out trials whose arithmetic failed.",
        "Replay one, and look for a channel that is singular or 0.",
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


def hidden_trials(results: Results) -> Iterator[Concern]:
    summary = results.summary
    for kind, counts in troubles(summary).items():
        rows = summary.assign(lost=counts, share=counts / summary.trials)[counts > 0]
        if len(rows):
            said = [f"{x.lost:,} of {x.trials:,} trials" for x in rows.itertuples()]
            text = f"There are {counts.sum():,} such trials, in {counted(rows)}."
            title, remedy = _TROUBLES[kind]
            rows = rows.assign(found=said).sort_values("share", ascending=False)
            yield Concern(title, text, remedy, rows)
    rows = summary[summary.dead_streams > 0].sort_values("dead_streams", ascending=False)
    if len(rows):
        yield Concern(
            "A mean hides dead streams.",
            f"They occur under {algorithms_in(Labels(results), rows)}, in {counted(rows)}.",
            "A dead stream sends no bits, so ber, min_sinr and jain skip it. Show weakest_sinr or "
            "dead_streams beside the mean.",
            rows.assign(
                found=[f"{100 * x:.3g}% of the streams are dead" for x in rows.dead_streams]
            ),
        )


_MOST_LISTED, _MOST_ROWS = 100, 5000


def add_audit(page: Page, results: Results, comparisons: list[Comparison]) -> None:
    page.heading("Audit")
    labels, (rates, estimator) = Labels(results), estimated(results, "sum_rate")
    rates = rates.sort_values("sound", ascending=False, kind="stable").dropna(subset="y")
    rates = rates.drop_duplicates(list(KEYS)[1:]).sort_index()
    if len(rates) > _MOST_ROWS:
        page.text(f"Stops and starts are checked in the first {_MOST_ROWS:,} rows only.")
    rates = rates.head(_MOST_ROWS)
    climbing, unknown = early_stops(results, rates, estimator)
    concerns = [*changes_of_order(labels, rates, estimator), *climbing]
    concerns += [
        *open_differences(labels, comparisons),
        *rough_error_rates(results),
        *hidden_trials(results),
    ]

    varying = varied(results.grid.cells, KEYS) + varied(results.ber_summary, CURVE)
    for title, text, remedy, rows in concerns:
        keys, first = [key for key in varying if key in rows], rows.head(_MOST_LISTED)
        place = _place(results, rows.head(1), keys)
        worst = ", ".join(filter(None, ["Worst case" if len(rows) > 1 else "Found", place])) + ": "
        page.warning(f"{text} {worst}{rows.found.iloc[0]}. {remedy}", title)
        if len(rows) > 1:
            first, keys = labels.as_typed(first, keys)
            table = pd.DataFrame(
                {labels.term(key).label: labels.values(first, key) for key in keys}
            )
            more = f" Only {_MOST_LISTED} are listed; tables/audit.csv has all." * (
                len(rows) > len(first)
            )
            page.table(table.assign(found=first.found.tolist()), f"The rows.{more}", folded=True)
    if not concerns:
        page.text(
            "Nothing to report: no order changes with the stop or the starts, no algorithm was "
            "seen climbing, the trials suffice, none failed, all converged, and no stream is dead."
        )
    if unknown:
        page.text(
            f"Whether the algorithm was still climbing cannot be told for {unknown:,} of the runs. "
            "trace: 10 would show it."
        )
    found = [each.rows.assign(doubt=each.title) for each in concerns] or [pd.DataFrame()]
    page.attach_csv("audit", pd.concat(found).reindex(columns=["doubt", *KEYS, *CURVE, "found"]))


def _place(results: Results, row: pd.DataFrame, keys: list[str]) -> str:
    """Without the keys that are fixed in the row's experiment."""
    cells = results.grid.cells
    cells = cells[cells.experiment.isin(row.get("experiment", cells.experiment))]
    fixed = [key for key in list(KEYS)[1:] if not varied(cells, [key])]
    told = [key for key in keys if key not in fixed]
    return Labels(results).names(*Labels(results).as_typed(row, told))[0]
