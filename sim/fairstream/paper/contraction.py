"""How fast the inner loop of dpca closes in on its fixed point."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fairstream.figures.style import Style
from fairstream.paper.curves import chart_of
from fairstream.paper.rows import rows
from fairstream.report.page import Page
from fairstream.results.reader import Results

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


def add_figure(page: Page, traces: list[pd.DataFrame]) -> None:
    trace, rounds = traces[0], [last_round(each) for each in traces]
    (found, c, rho), rate = rounds[0], rounds[0].rates()[0]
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
