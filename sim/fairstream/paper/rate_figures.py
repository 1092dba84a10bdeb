"""Figures 1 to 5. Captions say where to look, and take every number from the results."""

import pandas as pd

from fairstream.paper.curves import BER_RUN, RULES, at_top, by_stream, stream_styles, top
from fairstream.report.chart import Chart
from fairstream.report.data import RATE, SNR, points, rows
from fairstream.report.text import shown
from fairstream.results.reader import Results
from fairstream.simulation.columns import KEYS

_SINR = "mean SINR (linear)"


def rate_figures(results: Results) -> list[tuple[Chart, str]]:
    counts = results.summary[[*KEYS, "trials", "failed"]]
    streams = results.streams.merge(counts, on=list(KEYS))
    return [
        _dia(streams, "rate", "stream rate (bit/s/Hz)", "stream rates", ""),
        _dia(streams, "sinr", _SINR, "stream SINRs", "y"),
        _filters(results.summary),
        _stream_sinrs(streams),
        _sum_rates(results.summary),
    ]


def _two_streams(table: pd.DataFrame, y: str) -> str:
    return " and ".join(shown(mean, 3) for mean in top(table).groupby("stream")[y].mean())


def _dia(streams: pd.DataFrame, y: str, label: str, what: str, log: str) -> tuple[Chart, str]:
    late = rows(streams, experiment="converged", algorithm="dia", stop="rate=1e-6")
    early = rows(streams, experiment="early", algorithm="dia", stop="iter=50")
    chart = Chart(stream_styles(2), 1, 2)
    chart.lines(0, by_stream(late, y), SNR, label, "(a) to convergence, rate=1e-6", log=log)
    chart.lines(1, by_stream(early, y), SNR, label, "(b) 50 iterations", log=log)
    chart.share_y([0, 1])
    return chart, (
        f"DIA's six {what}. See the gap between a user's streams: at {at_top(late)} they average "
        f"{_two_streams(late, y)} when converged. After 50 iterations they average "
        f"{_two_streams(early, y)} at {at_top(early)}."
    )


def _filters(summary: pd.DataFrame) -> tuple[Chart, str]:
    keys = {"experiment": "filters", "stop": "iter=1000"}
    curves = {
        f"{qr}, {pc}": rows(summary, **keys, algorithm=algorithm, fairness=rule)
        for algorithm, qr in (("max_sinr", "QR+"), ("max_sinr_noqr", "QR−"))
        for rule, pc in (("none", "PC−"), ("dpca", "PC+"))
    }
    chart = Chart(list(curves))
    chart.lines(0, pd.concat(points(t, "sum_rate", name) for name, t in curves.items()), SNR, RATE)
    ends = "; ".join(f"{name}: {top(t).sum_rate.mean():.1f}" for name, t in curves.items())
    return chart, (
        "Max-SINR's sum-rate after 1,000 iterations, with (+) and without (−) Gram-Schmidt (QR) "
        f"and dpca (PC). See the slopes at high SNR. At {at_top(curves['QR+, PC−'])}, {ends}."
    )


def _stream_sinrs(streams: pd.DataFrame) -> tuple[Chart, str]:
    fair, plain = (rows(streams, **BER_RUN, fairness=rule) for rule in RULES)
    chart = Chart(stream_styles(2), 1, 2)
    chart.lines(0, by_stream(fair, "sinr"), SNR, _SINR, "(a) with dpca")
    chart.lines(1, by_stream(plain, "sinr"), SNR, _SINR, "(b) without dpca")
    chart.share_y([0, 1])
    return chart, (
        "Max-SINR's stream SINRs after 16 iterations. See where the common level lies: at "
        f"{at_top(fair)} a user's streams average {_two_streams(fair, 'sinr')} with dpca, and "
        f"{_two_streams(plain, 'sinr')} without."
    )


def _sum_rates(summary: pd.DataFrame) -> tuple[Chart, str]:
    curves = {name: rows(summary, **BER_RUN, fairness=rule) for rule, name in RULES.items()}
    chart = Chart(list(curves))
    chart.lines(0, pd.concat(points(t, "sum_rate", name) for name, t in curves.items()), SNR, RATE)
    fair, plain = (top(table).sum_rate.mean() for table in curves.values())
    return chart, (
        "The sum-rates of the same run. The gap is the price of fairness: at "
        f"{at_top(curves['with dpca'])}, {fair:.1f} against {plain:.1f}, or {1 - fair / plain:.1%}."
    )
