"""What each fairness rule costs in rate and gains in bit errors, and the model of the BER."""

from itertools import cycle
from typing import Any

import pandas as pd

from fairstream.report.chart import Chart
from fairstream.report.data import BER, RATE, SNR, USUAL, points, rows
from fairstream.report.page import Page
from fairstream.report.style import Style
from fairstream.report.text import named, shown, with_range
from fairstream.results.reader import Results

_RUN: dict[str, Any] = {"algorithm": "max_sinr", "stop": "iter=16"}
_DETECTORS = "ml", "ml_whitened"


def add_finding(page: Page, results: Results) -> None:
    """Paired differences at the highest SNR."""
    summary = rows(results.summary, experiment="paired", **_RUN, fairness=None)
    keys = _RUN | {key: USUAL[key] for key in ("system", "channel", "starts")}
    keys |= {"experiment": "paired", "snr_db": summary.snr_db.max()}
    curve = {"modulation": USUAL["modulation"], "detector": "ml_whitened", "interference": True}
    found = []
    for rule, other in (
        ("dpca", "none"),
        ("balance", "dpca"),
        ("rotate", "none"),
        ("rotate", "dpca"),
    ):
        for metric, more in ("sum_rate", {}), ("ber", curve):
            a, b = {"fairness": rule}, {"fairness": other}
            row = results.compare(metric, a, b, other=None, **keys | more).iloc[0]
            found.append({"rule": rule, "against": other, "metric": metric} | dict(row["trials":]))
    table = pd.DataFrame(found)
    by_pair = table.set_index(["rule", "against", "metric"])
    rate, ber = (by_pair.loc["rotate", "dpca", metric] for metric in ("sum_rate", "ber"))
    plain_rate, plain_ber = (by_pair.b["rotate", "none", metric] for metric in ("sum_rate", "ber"))
    page.text(
        f"At {named({'snr_db': keys['snr_db']})} with the detector ml_whitened, max-SINR has a "
        f"sum-rate of {plain_rate:.2f} bit/s/Hz and a BER of {shown(plain_ber, 2)}. The paper's "
        f"dpca makes that {rate.b:.2f} and {shown(ber.b, 2)}, and rotate makes it {rate.a:.2f} and "
        f"{shown(ber.a, 2)}."
    )
    page.attach_csv("paired", table)
    differences = list(map(with_range, table.difference, table.low, table.high))
    page.table(
        table[["rule", "against", "metric", "trials", "a", "b"]].assign(difference=differences),
        "Paired differences a − b, with 95% intervals.",
    )


def add_rate_against_ber(page: Page, results: Results) -> None:
    summary = rows(results.summary, experiment="rules", **_RUN, fairness=None)
    snr = summary.snr_db.max()
    rates = summary[summary.snr_db == snr].set_index("fairness").sum_rate
    keys = _RUN | {"experiment": "rules", "fairness": None, "interference": True}
    counts = [rows(results.ber_summary, **keys, detector=name) for name in _DETECTORS]
    chart = Chart(rates.index, 1, 2, bounds=any((table.ber == 0).any() for table in counts))
    numbers = rates.to_frame()
    for panel, (detector, table) in enumerate(zip(_DETECTORS, counts, strict=True)):
        table = table[table.snr_db == snr].join(rates, on="fairness")
        dots = points(table, "ber", table.fairness, "sum_rate")
        title = f"({'ab'[panel]}) {detector}, {named({'snr_db': snr})}"
        axes = chart.dots(panel, dots, RATE, BER, title, log="y")
        axes.margins(0.2)
        # Neighbours in the list are often neighbours in the figure, so their names alternate.
        for name, x, y, rise in zip(dots["name"], dots.x, dots.y, cycle((6, -11))):
            axes.annotate(name, (x, y), (0, rise), textcoords="offset points", ha="center", size=7)
        numbers[f"ber, {detector}"] = table.set_index("fairness").ber
    chart.share_y([0, 1])
    best = numbers.iloc[:, -1].idxmin()
    page.figure(
        "rate_against_ber",
        chart,
        "Each rule's sum-rate and QPSK bit error rate, with 95% intervals. The lower right is "
        f"best. With ml_whitened the lowest BER is that of {best}, at "
        f"{rates[best] / rates.max():.1%} of the highest sum-rate.",
        pdf=True,
    )
    page.table(numbers.reset_index(), "The same in numbers.")
    page.attach_csv("rules", numbers.reset_index())


def add_model(page: Page, results: Results) -> None:
    keys = _RUN | {"experiment": "model", "detector": "hard", "interference": True, "user": 1}
    styles = {
        f"stream {l}, {source}": Style.number(l - 1, marker=l - 1)._replace(**change)
        for l in (1, 2)
        for source, change in (("counted", {"dashes": (0, 9)}), ("model", {"marker": ","}))
    }
    tables = {rule: rows(results.ber, **keys, fairness=rule) for rule in ("none", "dpca")}
    chart = Chart(styles, 1, 2, bounds=any((each.ber == 0).any() for each in tables.values()))
    for panel, (rule, table) in enumerate(tables.items()):
        stream = "stream " + table.stream.astype(str)
        title = f"({'ab'[panel]}) {named({'fairness': rule})}"
        chart.lines(panel, points(table, "ber_model", stream + ", model"), SNR, BER, log="y")
        chart.dots(panel, points(table, "ber", stream + ", counted"), SNR, BER, title, log="y")
    chart.share_y([0, 1])
    table = pd.concat(tables.values())
    inside = table.ber_model.between(table.ber_low, table.ber_high)
    page.figure(
        "model_against_count",
        chart,
        "The BER of user 1's streams with the hard detector: counted, and from the sum of "
        "Q-functions on the same channels. The model lies within the count's 95% interval at "
        f"{inside.sum()} of {len(table)} points.",
        pdf=True,
    )
