"""The ways to read each of the paper's numbers, starting with what its text says."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.paper.printed import Printed, snr_of
from fairstream.paper.ranges import Range, Sample, counted, resampled
from fairstream.paper.rows import rows
from fairstream.paper.trials import Run, Trials
from fairstream.results.reader import Results

STATED = "as stated"
CONVENTIONAL, NO_INTERFERENCE = "conventional filter", "without interference"
RESAMPLED = "converged", "early", "aligned", "slow", "loose"
# Each of the paper's names: the algorithm that it states, and any other that it may mean.
_MAX_SINR = {"": "max_sinr_modified", CONVENTIONAL: "max_sinr"}
_ALGORITHMS = {
    "DIA": {"": "dia"},
    "GEVD": {"": "gevd"},
    "Min-sum-MSE": {"": "min_sum_mse"},
    "Max-SINR": _MAX_SINR,
    "Max-SINR w/": _MAX_SINR,
    "Max-SINR w/o": {reading: f"{name}_noqr" for reading, name in _MAX_SINR.items()},
}
_KINDS = {"": "sinr", "SINR of eq. 3": "sinr_gf", "SINR of eq. 2": "sinr_sf"}
_TIGHT, _LOOSE = "rate=1e-6", "rate=1e-2"

Statistic = Callable[[Sample], np.ndarray]


class Reading(NamedTuple):
    name: str
    range: Range
    # A probe has no ground in the paper. It is evidence, and earns no verdict.
    is_probe: bool = False


def readings(number: Printed, results: Results, trials: Trials) -> Iterator[Reading]:
    if number.table == "IV":
        yield from _bit_errors(number, results)
        return
    statistics = {"I": _ratios, "II": _rates, "III": _sum_sinrs}[number.table]
    for name, statistic in statistics(number, trials):
        found = resampled(statistic, trials.count, number.channels)
        yield Reading(name, found, name.startswith("probe"))


def _name(*departures: str) -> str:
    return ", ".join(filter(None, departures)) or STATED


def _ratios(number: Printed, trials: Trials) -> Iterator[tuple[str, Statistic]]:
    """Table I. DIA has stream 1 over stream 2, and the others the reverse."""
    top, bottom = (0, 1) if number.row == "DIA" else (1, 0)
    stop = _TIGHT if number.row == "Max-SINR" else "iter=50"

    def ratio(sinrs: np.ndarray, over_users: Callable, sample: Sample) -> np.ndarray:
        means = sample.mean(sinrs)
        return over_users(means[:, top] / means[:, bottom], axis=0)

    totals: dict[str, Callable] = {"": np.sum, "mean over users": np.mean}
    options = product(_ALGORITHMS[number.row].items(), totals.items(), _KINDS.items())
    for (filter_, algorithm), (total, over_users), (kind, column) in options:
        sinrs = trials.sinrs(Run(algorithm, stop, snr_of(number.column)), column)
        yield _name(filter_, total, kind), partial(ratio, sinrs, over_users)


def _rates(number: Printed, trials: Trials) -> Iterator[tuple[str, Statistic]]:
    """Table II. Iterations and speed are at 40 dB."""
    scheme, epsilon = number.row.split(", ")
    snr = snr_of(number.column) if number.column.endswith("dB") else 40
    formulas: dict[str, Callable[[Run], np.ndarray]] = {
        "": lambda run: trials.values(run, "sum_rate"),
        "rate after the receive filter": lambda run: trials.values(run, "sum_rate_filtered"),
    } | {
        _name("sum of stream rates", kind): partial(_stream_rates, trials, column)
        for kind, column in _KINDS.items()
    }

    def cell(algorithm: str, rate: Callable[[Run], np.ndarray], sample: Sample) -> np.ndarray:
        tight, loose = (Run(algorithm, stop, snr) for stop in (_TIGHT, _LOOSE))
        run = tight if epsilon == "1e-6" else loose
        if number.column == "Iter.":
            return sample.one(trials.values(run, "iterations"))
        if number.column == "Conv.":
            more = trials.values(tight, "iterations") - trials.values(loose, "iterations")
            return sample.mean(rate(tight) - rate(loose)) / sample.one(more)
        return sample.mean(rate(run))

    for (filter_, algorithm), (formula, rate) in product(
        _ALGORITHMS[scheme].items(), formulas.items()
    ):
        yield _name(filter_, formula), partial(cell, algorithm, rate)


def _stream_rates(trials: Trials, kind: str, run: Run) -> np.ndarray:
    return np.log2(1 + trials.sinrs(run, kind)).sum((0, 1))


def _sum_sinrs(number: Printed, trials: Trials) -> Iterator[tuple[str, Statistic]]:
    """Table III. A star is the stop on the sum of SINRs."""
    snr, stop = snr_of(number.column), "sinr=1e-6" if number.row.endswith("*") else _TIGHT
    scheme = number.row.rstrip("*")

    def total(algorithm: str, kind: str, stop: str = stop) -> np.ndarray:
        return trials.sinrs(Run(algorithm, stop, snr), kind).sum((0, 1))

    def over(ours: np.ndarray, gevd: np.ndarray) -> Statistic:
        return lambda sample: sample.mean(ours) / sample.mean(gevd)

    # The paper gives GEVD eq. 3 and max-SINR eq. 5. It does not place DIA, which gets our default.
    kinds = {
        "": ("sinr_gf" if scheme == "GEVD" else "sinr", "sinr_gf"),
        "all in eq. 5": ("sinr", "sinr"),
    }
    if scheme != "GEVD":
        kinds |= {"all in eq. 3": ("sinr_gf", "sinr_gf"), "eq. 3 over eq. 5": ("sinr_gf", "sinr")}
    for (filter_, algorithm), (name, (own, gevds)) in product(
        _ALGORITHMS[scheme].items(), kinds.items()
    ):
        yield _name(filter_, name), over(total(algorithm, own), total("gevd", gevds, _TIGHT))

    gevd, ours = total("gevd", "sinr_gf", _TIGHT), total(_ALGORITHMS[scheme][""], "sinr_gf")
    if stop != _TIGHT:
        yield "probe: eq. 3, GEVD on other channels", over(ours, np.roll(gevd, 1))
    if number.row == "DIA*":
        best = total("closed_form", "sinr_gf", "iter=1")
        yield "probe: eq. 3, best exact alignment", over(best, gevd)
        yield "probe: eq. 3, doubled", over(2 * ours, gevd)


def _bit_errors(number: Printed, results: Results) -> Iterator[Reading]:
    """Table IV."""
    snr, rule, quantity = number.row.split(", ")
    table, keys = results.ber_summary, {}
    if number.column != "System":
        user, stream = map(int, number.column.split(","))
        table, keys = results.ber, {"user": user, "stream": stream}
    table = rows(
        table,
        experiment="ber",
        snr_db=snr_of(snr),
        stop="iter=16",
        fairness="dpca" if rule == "w/" else "none",
        **keys,
    )
    if results.study["experiments"]["ber"].get("ber", {}).get("symbols") != 1:
        raise FairstreamError("one symbol for each channel in the experiment ber.")
    signals, detectors = {"": True, NO_INTERFERENCE: False}, {"": "ml", "whitened": "ml_whitened"}
    for filter_, signal, detector in product(_MAX_SINR, signals, detectors):
        curve = {"interference": signals[signal], "detector": detectors[detector]}
        row = rows(table, fairness=None, algorithm=_MAX_SINR[filter_], **curve).iloc[0]
        errors = counted(row.errors, row.ber_se * row.bits, row.trials, number.channels)
        per = 1 if quantity == "total" else row.bits / row.trials * number.channels
        yield Reading(_name(filter_, signal, detector), Range(*np.divide(errors, per)))
