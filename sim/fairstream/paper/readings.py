"""Each of the paper's numbers under each way to read it, and a verdict on it."""

import warnings
from collections.abc import Callable, Collection, Iterator
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import nbdtrik

from fairstream.errors import FairstreamError
from fairstream.paper.data import Printed, Trials, Variant, printed_numbers, rows, snr_of
from fairstream.results.reader import Results

_TAILS = np.array([0.005, 0.995])
_DRAWS = 10_000


class Range(NamedTuple):
    ours: float
    low: float
    high: float


class Averages(NamedTuple):
    """How to sum up values by channel, on their last axis."""

    mean: Callable[[np.ndarray], np.ndarray]
    one: Callable[[np.ndarray], np.ndarray]  # a single trial's value


def resampled(statistic: Callable[[Averages], np.ndarray], available: int, size: int) -> Range:
    """A statistic of all available channels, and its range over draws of `size` of them.

    A draw takes the same channels from every run, as the paper does. Over all channels, the
    median stands for a single trial.
    """
    weights, last = _draws(available, size)

    def drawn_mean(values: np.ndarray) -> np.ndarray:
        flat = values.reshape(-1, available).T
        valid = np.isfinite(flat)
        share = 1 if valid.all() else weights @ valid
        return ((weights @ np.where(valid, flat, 0)) / share).T.reshape(*values.shape[:-1], -1)

    whole = Averages(lambda x: np.nanmean(x, axis=-1), lambda x: np.nanmedian(x, axis=-1))
    # Failed trials and equal iteration counts give NaN or infinity, which fits no number.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        draws = statistic(Averages(drawn_mean, lambda x: x[..., last]))
        low, high = np.nanquantile(draws, _TAILS, method="inverted_cdf")
        return Range(float(statistic(whole)), float(low), float(high))


@cache
def _draws(available: int, size: int) -> tuple[csr_array, np.ndarray]:
    """A matrix whose rows average each draw's channels, and each draw's last channel."""
    chosen = np.random.default_rng(0).integers(available, size=(_DRAWS, size))
    starts = size * np.arange(_DRAWS + 1)
    entries = np.full(chosen.size, 1 / size), chosen.ravel(), starts
    return csr_array(entries, shape=(_DRAWS, available)), chosen[:, -1]


def counted(errors: float, error_se: float, trials: int, size: int) -> Range:
    """The errors in `size` channels, from our count in `trials` and that count's standard error.

    Errors come in clumps, of a size that the variance gives. The clumps are Poisson, at a rate
    that we know only from our own count, which makes the prediction negative binomial.
    """
    clump = max(1.0, error_se**2 / errors) if errors and np.isfinite(error_se) else 1.0
    clumps = nbdtrik(_TAILS, errors / clump + 0.5, trials / (trials + size))
    low, high = clump * np.ceil(clumps)
    return Range(errors * size / trials, float(low), float(high))


STATED = "as stated"
CONVENTIONAL, NO_INTERFERENCE = "conventional filter", "without interference"
RESAMPLED = "converged", "early", "aligned", "slow", "loose", "best_iterate"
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

Statistic = Callable[[Averages], np.ndarray]


def quotient(ours: np.ndarray, gevd: np.ndarray) -> Statistic:
    return lambda sample: sample.mean(ours) / sample.mean(gevd)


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

    def ratio(sinrs: np.ndarray, over_users: Callable, sample: Averages) -> np.ndarray:
        means = sample.mean(sinrs)
        return over_users(means[:, top] / means[:, bottom], axis=0)

    totals: dict[str, Callable] = {"": np.sum, "mean over users": np.mean}
    options = product(_ALGORITHMS[number.row].items(), totals.items(), _KINDS.items())
    for (filter_, algorithm), (total, over_users), (kind, column) in options:
        sinrs = trials.sinrs(Variant(algorithm, stop, snr_of(number.column)), column)
        yield _name(filter_, total, kind), partial(ratio, sinrs, over_users)


def _rates(number: Printed, trials: Trials) -> Iterator[tuple[str, Statistic]]:
    """Table II. Iterations and speed are at 40 dB."""
    scheme, epsilon = number.row.split(", ")
    snr = snr_of(number.column) if number.column.endswith("dB") else 40
    formulas: dict[str, Callable[[Variant], np.ndarray]] = {
        "": lambda run: trials.values(run, "sum_rate"),
        "rate after the receive filter": lambda run: trials.values(run, "sum_rate_filtered"),
    } | {
        _name("sum of stream rates", kind): partial(_stream_rates, trials, column)
        for kind, column in _KINDS.items()
    }

    def cell(
        algorithm: str, stops: tuple[str, str], rate: Callable, sample: Averages
    ) -> np.ndarray:
        tight, loose = (Variant(algorithm, stop, snr) for stop in stops)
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
        yield _name(filter_, formula), partial(cell, algorithm, (_TIGHT, _LOOSE), rate)

    best = "best(stream_rate=1e-6)", "best(stream_rate=1e-2)"
    if scheme == "DIA":
        formula = "sum of stream rates"
        yield _name("best iterate", formula), partial(cell, "dia", best, formulas[formula])


def _stream_rates(trials: Trials, kind: str, run: Variant) -> np.ndarray:
    return np.log2(1 + trials.sinrs(run, kind)).sum((0, 1))


def _sum_sinrs(number: Printed, trials: Trials) -> Iterator[tuple[str, Statistic]]:
    """Table III. A star is the stop on the sum of SINRs."""
    snr, stop = snr_of(number.column), "sinr=1e-6" if number.row.endswith("*") else _TIGHT
    scheme = number.row.rstrip("*")

    def total(algorithm: str, kind: str, stop: str = stop) -> np.ndarray:
        return trials.sinrs(Variant(algorithm, stop, snr), kind).sum((0, 1))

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
        yield _name(filter_, name), quotient(total(algorithm, own), total("gevd", gevds, _TIGHT))

    gevd, ours = total("gevd", "sinr_gf", _TIGHT), total(_ALGORITHMS[scheme][""], "sinr_gf")
    if stop != _TIGHT:
        yield "probe: eq. 3, GEVD on other channels", quotient(ours, np.roll(gevd, 1))
    if number.row == "DIA*":
        best = total("closed_form", "sinr_gf", "iter=1")
        yield "probe: eq. 3, best exact alignment", quotient(best, gevd)
        yield "probe: eq. 3, doubled", quotient(2 * ours, gevd)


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


REPRODUCED, OTHERWISE, NOT_REPRODUCED, WIDE = VERDICTS = (
    "reproduced",
    "reproduced under another reading",
    "not reproduced",
    "too wide to test",
)
# These rest on one trial's iterations, whose range spans orders of magnitude. A fit says little.
_SINGLE_TRIAL = "Iter.", "Conv."
COLUMNS = ["table", "row", "column", "paper", "ours", "low", "high", "verdict", "reading"]


def widened(found: Range, number: Printed) -> Range:
    """By the paper's rounding."""
    low = max(found.low - number.rounding, min(found.low, 0))
    return Range(found.ours, low, found.high + number.rounding)


def evidence(results: Results, trials: Trials, tables: Collection[str] = ()) -> pd.DataFrame:
    """Every number under every reading, in these tables or else in all."""
    table = pd.DataFrame(
        {
            "table": number.table,
            "row": number.row,
            "column": number.column,
            "paper": number.value,
            **widened(reading.range, number)._asdict(),
            "reading": reading.name,
            "probe": reading.is_probe,
        }
        for number in printed_numbers()
        if number.table in tables or not tables
        for reading in readings(number, results, trials)
    )
    return table.assign(fits=table.paper.between(table.low, table.high))


def groups(tried: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The rows that one program of the authors' made: one algorithm's, or one BER run's."""
    stems = tried.row.str.partition(",")[0]
    return (group for _, group in tried.groupby([tried.table, stems], sort=False))


def credible_readings(group: pd.DataFrame) -> list[str]:
    """The stated reading, and the one that fits most numbers, in the order of trying them.

    Some reading or other fits almost any single number. So another reading counts only if it fits
    over half of the group, and it goes first if the stated one does not. Of equals the first wins,
    which departs least from the paper. Numbers that can hardly miss have no say.
    """
    telling = group[~group.probe & ~group.column.isin(_SINGLE_TRIAL)]
    shares = telling.groupby("reading", sort=False).fits.mean()
    if (best := shares.idxmax()) == STATED or shares[best] <= 0.5:
        return [STATED]
    return [STATED, best] if shares[STATED] > 0.5 else [best, STATED]


def verdicts(tried: pd.DataFrame) -> pd.DataFrame:
    """A number that fits no reading is shown under its group's best."""
    judged = []
    for group in groups(tried):
        names = credible_readings(group)
        by_reading = [group[group.reading == name].to_dict("records") for name in names]
        for options in zip(*by_reading, strict=True):
            if fitting := next((option for option in options if option["fits"]), None):
                verdict = REPRODUCED if fitting["reading"] == STATED else OTHERWISE
                if fitting["column"] in _SINGLE_TRIAL:
                    verdict = WIDE
                judged.append(fitting | {"verdict": verdict})
            else:
                best = max(options, key=lambda option: option["reading"] != STATED)
                judged.append(best | {"verdict": NOT_REPRODUCED})
    return pd.DataFrame(judged)[COLUMNS]
