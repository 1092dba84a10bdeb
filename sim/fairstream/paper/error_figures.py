"""Figures 6 to 8, with and without interference."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from fairstream.engine.estimates import reach
from fairstream.figures.chart import Chart
from fairstream.figures.style import Style
from fairstream.figures.text import shown
from fairstream.paper.curves import (
    BER_RUN,
    RULES,
    at_top,
    bers,
    by_stream,
    chart_of,
    spread_gradient,
    stream_styles,
    top,
)
from fairstream.paper.rows import rows
from fairstream.results.reader import Results

_SNR, _BOUNDS = "SNR (dB)", "An open triangle is the 95% upper bound where no error was counted."
_STYLES = {name: Style.number(4 + number) for number, name in enumerate(RULES.values())}
_SIGNALS = {True: "with interference", False: "without interference"}
_LARGE_RUN = BER_RUN | {"experiment": "ber_large", "system": "(6x6,3)^3"}


def error_figures(results: Results) -> list[tuple[Chart, str]]:
    return [_error_rates(results), _error_spreads(results), _large_system(results)]


def _counts(table: pd.DataFrame, run: dict[str, Any], rule: str, signals: bool) -> pd.DataFrame:
    return rows(table, **run, fairness=rule, detector="ml", interference=signals)


def _system_bers(results: Results, run: dict[str, Any], signals: bool) -> pd.DataFrame:
    return pd.concat(
        bers(_counts(results.ber_summary, run, rule, signals), f"system, {name}")
        for rule, name in RULES.items()
    )


def _ber_chart(
    results: Results, run: dict[str, Any], streams: dict[str, Style]
) -> tuple[Chart, str]:
    """Rows of streams with dpca, streams without, and the system. Interference is on the left."""
    kinds = product([*RULES.values(), "system"], _SIGNALS.values())
    titles = [f"({letter}) {', '.join(kind)}" for letter, kind in zip("abcdef", kinds, strict=True)]
    systems = {f"system, {name}": style for name, style in _STYLES.items()}
    chart, gains = chart_of(titles, streams | systems, bounds=True), []
    for side, (signals, which) in enumerate(_SIGNALS.items()):
        panels = [by_stream(_counts(results.ber, run, rule, signals)) for rule in RULES]
        for row, curves in enumerate([*panels, _system_bers(results, run, signals)]):
            chart.lines(2 * row + side, curves, "y")
            chart.label(2 * row + side, _SNR, "bit error rate")
        fair, plain = curves[curves.x == curves.x.max()].y
        gains.append(f"from {shown(plain, 2)} to {shown(fair, 2)} {which}")
    chart.share("y", [0, 1, 2, 3], [4, 5])
    changes = ", and ".join(gains)
    return chart, f"At {curves.x.max():g} dB dpca takes the system's BER {changes}. {_BOUNDS}"


def _error_rates(results: Results) -> tuple[Chart, str]:
    chart, gains = _ber_chart(results, BER_RUN, stream_styles(2))
    return chart, (
        "QPSK bit error rates with the ML detector. The left side is what a receiver would see; on "
        f"the right the other users are silent. See which stream sets the system's rate. {gains}"
    )


def _error_spreads(results: Results) -> tuple[Chart, str]:
    chart, ends = (
        chart_of([f"({x}) {y}" for x, y in zip("ab", _SIGNALS.values(), strict=True)], _STYLES),
        [],
    )
    for side, (signals, which) in enumerate(_SIGNALS.items()):
        runs = {name: _spreads(results, rule, signals) for rule, name in RULES.items()}
        chart.lines(side, pd.concat(run.assign(curve=name) for name, run in runs.items()), "y")
        chart.label(side, _SNR, "standard deviation (bit errors)")
        fair, plain = (top(run).errors_std.mean() for run in runs.values())
        ends.append(f"from {shown(plain, 3)} to {shown(fair, 3)} {which}")
    chart.share("y", [0, 1])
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
    y, half = table.errors_std, reach(table.snr_db.map(errors), table.trials)
    return table.assign(x=table.snr_db, y=y, low=y - half, high=y + half)


def _large_system(results: Results) -> tuple[Chart, str]:
    chart, gains = _ber_chart(results, _LARGE_RUN, stream_styles(3))
    return chart, f"As Figure 6, for (6x6,3)^3. See how far the three streams lie apart. {gains}"
