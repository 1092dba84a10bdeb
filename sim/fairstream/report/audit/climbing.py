"""Where an algorithm was still climbing when it stopped.

The best evidence is a longer run in the same study. Failing that, the last iteration's gain times
the iterations is what as many again would add at that pace. The traces show that gain, and under
`rate=ε` it is about ε.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fairstream.figures.estimates import Estimates, means
from fairstream.figures.source import Source
from fairstream.report.audit.doubt import MATTERS, Doubt, algorithms_in, counted
from fairstream.results.ranking import LEVEL, p_value, points
from fairstream.storage.schema import CELL

_RUN = [key for key in list(CELL)[1:] if key != "stop"]


def early_stops(
    source: Source, rates: pd.DataFrame, estimates: Estimates
) -> tuple[list[Doubt], int]:
    """Also gives the number of runs that nothing can be said of."""
    rates = rates.assign(steps=means(source.results, rates, "iterations", "summary").y)
    described = source.grid.methods.get("algorithm", {})
    once = [name for name, method in described.items() if not method["iterates"]]
    rates = rates[~rates.algorithm.isin(once) & (rates.y > 0)]
    plain_first = rates.sort_values("fairness", key=lambda rules: rules != "none", kind="stable")
    found, unknown = [], 0
    for runs in points(plain_first.drop_duplicates([*_RUN, "stop"]), _RUN):
        for run in runs:
            share, said = next(_evidence(source, run, runs, estimates), (None, ""))
            unknown += share is None
            if share is not None and share > MATTERS:
                found.append(run | {"share": share, "found": said.format(f"{share:.1%}")})
    if not found:
        return [], unknown
    rows = pd.DataFrame(found).sort_values("share", ascending=False).drop(columns="fairness")
    text = f"This holds for {algorithms_in(source.words, rows)}, in {counted(rows)}."
    remedy = "Add a tighter stop, such as rate=1e-6, or say that the iterations were limited."
    return [Doubt("An algorithm was still climbing when it stopped.", text, remedy, rows)], unknown


def _evidence(
    source: Source, run: dict, runs: list[dict], estimates: Estimates
) -> Iterator[tuple[float, str]]:
    """The share of its sum-rate that the run had yet to gain, by the best evidence first."""
    alike = (each for each in runs if each["fairness"] == run["fairness"])
    if (longest := max(alike, key=lambda each: each["steps"]))["steps"] >= 2 * run["steps"] + 1:
        gap = estimates.gap(longest, run)
        share = gap["difference"] / run["y"] * (p_value(gap) <= LEVEL)
        yield share, f"with {longest['stop']} the sum-rate is {{}} higher"
    again = "as many iterations again would add {}"
    traced = run | {"fairness": "none"}
    steps, rates = source.results.by_trial("traces").read(traced, "step", "sum_rate")
    lasts = np.flatnonzero((np.append(steps[1:], 0) == 0)[: len(steps)] & (steps > 0) & (rates > 0))
    if len(lasts):
        gains = (rates[lasts] - rates[lasts - 1]) * steps[lasts]
        yield gains.sum() / rates[lasts].sum(), f"at the traces' last pace, {again}"
    kind, _, value = run["stop"].partition("=")
    if kind == "rate":
        yield float(value) * run["steps"] / run["y"], f"at a pace of ε, {again}"
