"""Figures of the means and the bit error rates."""

import numpy as np
import pandas as pd

from fairstream.report.chart import Chart
from fairstream.report.data import BER, RATE, points
from fairstream.report.plain.layout import Sheet

_LABELS = {
    "sum_rate": RATE,
    "weakest_sinr": "weakest stream's SINR",
    "sinr_ratio": "sinr_ratio",
    "sinr_spread_db": "sinr_spread_db (dB)",
    "iterations": "iterations",
    "leakage": "leakage over noise",
}
_WIDE = 30  # a range that calls for a log axis


def means(sheet: Sheet) -> tuple[Chart, str]:
    metrics = list(_LABELS)[: 6 if sheet.rows.iterations.nunique() > 1 else 4]
    chart = Chart(sheet.rows["name"], len(metrics) // 2, 2)
    for panel, metric in enumerate(metrics):
        values = sheet.rows[metric]
        is_wide = 0 < _WIDE * values.min() < values.max()
        is_log = is_wide and metric not in ("sum_rate", "sinr_spread_db")
        _draw(chart, panel, sheet, metric, _LABELS[metric], is_log)
    return chart, (
        "Means with 95% intervals. sinr_ratio compares a user's streams after averaging over "
        "channels, and can be 1 although every channel is unfair. sinr_spread_db compares them "
        "within each channel."
    )


def bit_errors(sheet: Sheet) -> tuple[Chart, str]:
    zeros = int((sheet.rows.ber == 0).sum())
    is_wide = max(map(len, sheet.rows["name"])) > 45
    chart = Chart(sheet.rows["name"], 1, 1 + is_wide, bounds=zeros > 0)
    _draw(chart, 0, sheet, "ber", BER, is_log=True)
    for spare in chart.panels[1:]:
        spare.set_visible(False)
    caption = "The bit error rate of all streams together, with 95% intervals."
    return chart, caption + (f" Points without errors: {zeros}." if zeros else "")


def _draw(chart: Chart, panel: int, sheet: Sheet, metric: str, label: str, is_log: bool) -> None:
    rows, log = sheet.rows, "y" if is_log else ""
    if sheet.x is not None:
        frame = points(rows, metric, rows["name"], sheet.x)
        chart.lines(panel, frame, sheet.x_label, label, log=log)
        return
    rows = rows.assign(place=np.arange(len(rows)))
    axes = chart.dots(panel, points(rows, metric, rows["name"], "place"), "", label, log=log)
    axes.set(xlim=(-0.7, len(rows) - 0.3), xticks=[])
    if _fit_under_an_axis(rows["name"]):
        axes.set_xticks(rows.place, rows["name"])


def _fit_under_an_axis(names: pd.Series) -> bool:
    return len(names) * (max(map(len, names)) + 1) <= 48
