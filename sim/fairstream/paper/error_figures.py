"""Figures 6 to 8, with and without interference."""

from typing import Any

import numpy as np
import pandas as pd

from fairstream.paper.curves import (
    BER_RUN,
    RULES,
    at_top,
    by_stream,
    spread_gradient,
    stream_styles,
    top,
)
from fairstream.report.chart import Chart
from fairstream.report.data import BER, SNR, points, rows
from fairstream.report.style import Style
from fairstream.report.text import named, shown
from fairstream.results.reader import Results

_SIGNALS = {True: "with interference", False: "without interference"}
_LARGE_RUN = BER_RUN | {"experiment": "ber_large", "system": "(6x6,3)^3"}


def error_figures(results: Results) -> list[tuple[Chart, str]]:
    return [_error_rates(results), _error_spreads(results), _large_system(results)]


def _counts(table: pd.DataFrame, run: dict[str, Any], rule: str, signals: bool) -> pd.DataFrame:
    return rows(table, **run, fairness=rule, detector="ml", interference=signals)


def _system_bers(results: Results, run: dict[str, Any], signals: bool) -> pd.DataFrame:
    return pd.concat(
        points(_counts(results.ber_summary, run, rule, signals), "ber", f"system, {name}")
        for rule, name in RULES.items()
    )


def _ber_chart(
    results: Results, run: dict[str, Any], streams: dict[str, Style]
) -> tuple[Chart, str]:
    """Rows of streams with dpca, streams without, and the system. Interference is on the left."""
    systems = {f"system, {n}": Style.number(4 + i, 3 + i) for i, n in enumerate(RULES.values())}
    chart, gains = Chart(streams | systems, 3, 2, bounds=True), []
    for side, (signals, which) in enumerate(_SIGNALS.items()):
        for row, (rule, name) in enumerate(RULES.items()):
            curves = by_stream(_counts(results.ber, run, rule, signals), "ber")
            title = f"({'abcd'[2 * row + side]}) {name}, {which}"
            chart.lines(2 * row + side, curves, SNR, BER, title, log="y")
        curves = _system_bers(results, run, signals)
        chart.lines(4 + side, curves, SNR, BER, f"({'ef'[side]}) system, {which}", log="y")
        fair, plain = curves[curves.x == curves.x.max()].y
        gains.append(f"from {shown(plain, 2)} to {shown(fair, 2)} {which}")
    chart.share_y([0, 1, 2, 3], [4, 5])
    end = named({"snr_db": curves.x.max()})
    return chart, f"At {end} dpca takes the system's BER {', and '.join(gains)}."


def _error_rates(results: Results) -> tuple[Chart, str]:
    chart, gains = _ber_chart(results, BER_RUN, stream_styles(2))
    return chart, (
        "QPSK bit error rates with the ML detector. The left side is what a receiver would see; on "
        f"the right the other users are silent. See which stream sets the system's rate. {gains}"
    )


def _error_spreads(results: Results) -> tuple[Chart, str]:
    chart, ends = Chart(RULES.values(), 1, 2), []
    for side, (signals, which) in enumerate(_SIGNALS.items()):
        runs = {name: _spreads(results, rule, signals) for rule, name in RULES.items()}
        curves = pd.concat(points(run, "errors_std", name) for name, run in runs.items())
        title = f"({'ab'[side]}) {which}"
        chart.lines(side, curves, SNR, "standard deviation (bit errors)", title, log="y")
        fair, plain = (top(run).errors_std.mean() for run in runs.values())
        ends.append(f"from {shown(plain, 3)} to {shown(fair, 3)} {which}")
    chart.share_y([0, 1])
    run = runs["with dpca"]
    return chart, (
        "The standard deviation of the six streams' error totals. The channels grow with the SNR, "
        f"from {run.trials.min():,} to {run.trials.max():,}, so compare only at one SNR. At "
        f"{at_top(run)} dpca takes it {', and '.join(ends)}. Bands take the totals as independent."
    )


def _spreads(results: Results, rule: str, signals: bool) -> pd.DataFrame:
    errors = {
        snr: np.linalg.norm(spread_gradient(each.errors.to_numpy()) * each.ber_se * each.bits)
        for snr, each in _counts(results.ber, BER_RUN, rule, signals).groupby("snr_db")
    }
    table = _counts(results.ber_summary, BER_RUN, rule, signals)
    return table.assign(errors_std_se=table.snr_db.map(errors))


def _large_system(results: Results) -> tuple[Chart, str]:
    chart, gains = _ber_chart(results, _LARGE_RUN, stream_styles(3))
    return chart, f"As Figure 6, for (6x6,3)^3. See how far the three streams lie apart. {gains}"
