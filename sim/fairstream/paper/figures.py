"""The paper's Figures 6 to 9. The others are entries of its study."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairstream.engine.estimates import errors_std, half_width
from fairstream.paper.data import rows
from fairstream.report.chart import Chart, legend_of, new_panels
from fairstream.report.formatting import shown
from fairstream.report.page import Page
from fairstream.report.style import Style
from fairstream.results.reader import Results

RULES = {"dpca": "with dpca", "none": "without dpca"}
BER_RUN: dict[str, Any] = {"experiment": "ber", "algorithm": "max_sinr", "stop": "iter=16"}


def stream_styles(streams: int) -> dict[str, Style]:
    """A colour for each stream, and a dash for each user."""
    pairs = ((k, l) for k in range(3) for l in range(streams))
    return {f"user {k + 1}, stream {l + 1}": Style.of_user(l, k) for k, l in pairs}


def chart_of(titles: list[str], styles: dict[str, Style], *, bounds: bool = False) -> Chart:
    return Chart(new_panels(titles, legend_of(styles, bounds=bounds), "page"), styles)


def bers(table: pd.DataFrame, curve: Any) -> pd.DataFrame:
    columns = {"x": table.snr_db, "y": table.ber, "low": table.ber_low, "high": table.ber_high}
    return pd.DataFrame({"curve": curve} | columns)


def by_stream(table: pd.DataFrame) -> pd.DataFrame:
    return bers(table, "user " + table.user.astype(str) + ", stream " + table.stream.astype(str))


_SNR, _BOUNDS = "SNR (dB)", "An arrow hangs from the 95% upper bound where no error was counted."
_STYLES = {
    name: Style.number(4 + number, 1 - number)._replace(size=1)
    for number, name in enumerate(RULES.values())
}
_SIGNALS = {True: "with interference", False: "without interference"}
_LARGE_RUN = BER_RUN | {"experiment": "ber_large", "system": "(6x6,3)^3"}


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
    titles = [f"({letter}) {which}" for letter, which in zip("ab", _SIGNALS.values(), strict=True)]
    chart, ends = chart_of(titles, _STYLES), []
    for side, (signals, which) in enumerate(_SIGNALS.items()):
        runs = {name: _spreads(results, rule, signals) for rule, name in RULES.items()}
        chart.lines(side, pd.concat(run.assign(curve=name) for name, run in runs.items()), "y")
        chart.label(side, _SNR, "standard deviation (bit errors)")
        fair, plain = (run.y.iloc[-1] for run in runs.values())
        ends.append(f"from {shown(plain, 3)} to {shown(fair, 3)} {which}")
    chart.share("y", [0, 1])
    run = runs["with dpca"]
    return chart, (
        "The standard deviation of the six streams' error totals. The channels grow with the SNR, "
        f"from {run.trials.min():,} to {run.trials.max():,}, so compare only at one SNR. At "
        f"{run.x.max():g} dB dpca takes it {', and '.join(ends)}. "
        "Bands take the totals as independent."
    )


def _spreads(results: Results, rule: str, signals: bool) -> pd.DataFrame:
    """No trials are kept, so the streams' totals are taken as independent."""
    found = []
    for snr, streams in _counts(results.ber, BER_RUN, rule, signals).groupby("snr_db"):
        errors, trials = (streams.ber_se * streams.bits).to_numpy(), streams.trials.iloc[0]
        y, gradient, bias = errors_std(streams.errors.to_numpy(), errors**2)
        half = half_width(np.linalg.norm(gradient * errors), trials)
        found.append((snr, trials, y, y - half - bias, y + half))
    return pd.DataFrame(found, columns=["x", "trials", "y", "low", "high"])


def _large_system(results: Results) -> tuple[Chart, str]:
    chart, gains = _ber_chart(results, _LARGE_RUN, stream_styles(3))
    return chart, f"As Figure 6, for (6x6,3)^3. See how far the three streams lie apart. {gains}"


ERROR_FIGURES = {6: _error_rates, 7: _error_spreads, 8: _large_system}


def add_error_figure(page: Page, results: Results, number: int) -> None:
    chart, caption = ERROR_FIGURES[number](results)
    page.figure(f"fig{number}", chart, f"Figure {number}. {caption} Bands are 95% intervals.")


# The last step stands for the fixed point, which is true only at distances well above its error.
_NEAREST = 1e-4


class LastRound(NamedTuple):
    """The round with the final target."""

    distances: np.ndarray  # ‖pⁿ − p*‖∞
    contraction: float
    spectral_radius: float

    def rates(self) -> tuple[float, float, float]:
        """The mean factor of a step: overall, in the first half and in the second."""
        far = self.distances[self.distances > _NEAREST * self.distances[0]]
        if len(far) < 3:
            return np.nan, np.nan, np.nan
        middle = len(far) // 2
        whole, early, late = (
            (part[-1] / part[0]) ** (1 / (len(part) - 1))
            for part in (far, far[: middle + 1], far[middle:])
        )
        return whole, early, late


def power_traces(results: Results) -> list[pd.DataFrame]:
    keys = {"experiment": "power_trace", "algorithm": "max_sinr", "stop": "iter=16"}
    steps = rows(results.traces, **keys, snr_db=30, fairness="dpca")
    return [trace for _, trace in steps.groupby("trial")]


def distances(steps: pd.DataFrame) -> np.ndarray:
    powers = steps.filter(like="power_").to_numpy()
    return np.nanmax(abs(powers - powers[-1]), axis=1)


def last_round(trace: pd.DataFrame) -> LastRound:
    steps = trace[trace["round"] == trace["round"].max()]
    return LastRound(distances(steps), steps.contraction.iloc[-1], steps.spectral_radius.iloc[-1])


def add_contraction_figure(page: Page, results: Results) -> None:
    """Figure 9."""
    traces = power_traces(results)
    trace, rounds = traces[0], [last_round(each) for each in traces]
    found, c, rho = rounds[0]
    rate, _, _ = rounds[0].rates()
    steps = np.arange(len(found))
    names = (
        f"observed: {rate:.3f} a step",
        f"spectral radius ρ(T) = {rho:.3f}",
        f"contraction constant ‖T‖∞ = {c:.3f}",
    )
    with np.errstate(over="ignore"):
        curves = found, found[0] * rho**steps, found[0] * c**steps
    parts = [
        pd.DataFrame({"curve": name, "x": steps + 1, "y": y})[y <= 1000 * found[0]]
        for name, y in zip(names, curves, strict=True)
    ]
    ends = trace.assign(y=distances(trace)).groupby("round").y.last()
    styles = {name: Style.number(number, number) for number, name in enumerate(names)}
    chart = chart_of(["(a) the last round", "(b) the end of each round"], styles)
    chart.lines(0, pd.concat(parts), "y")
    chart.lines(1, pd.DataFrame({"curve": names[0], "x": ends.index, "y": ends}), "y")
    for panel, label in enumerate(["inner step n", "round"]):
        chart.label(panel, label, "‖pⁿ − p*‖∞ (over noise)")
    page.figure(
        "fig9",
        chart,
        "Figure 9. The distance of dpca's powers from their fixed point, on one channel at 30 dB. "
        "A straight line is linear convergence; p* is the last step, so the lines bend at the end. "
        f"It took {ends.index.max()} rounds and "
        f"{len(trace) - 1:,} inner steps. The paper's bound needs ‖T‖∞ < 1, which holds in "
        f"{sum(each.contraction < 1 for each in rounds)} of {len(rounds)} traced channels; with "
        f"the best weights it needs ρ(T) < 1, which holds in "
        f"{sum(each.spectral_radius < 1 for each in rounds)}.",
    )
