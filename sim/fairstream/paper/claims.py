"""What the paper says in words, as differences with 95% intervals."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairstream.errors import FairstreamError
from fairstream.paper.data import Trials, Variant, rows
from fairstream.paper.figures import last_round
from fairstream.report.formatting import NOISE
from fairstream.results import statistics
from fairstream.results.estimator import means, sample_of
from fairstream.results.reader import Results
from fairstream.results.statistics import Observations, Row

SUPPORTED, CONTRADICTED, OPEN = "supported", "contradicted", "inconclusive"
# What "fair", "nearly the same" and "linear" allow.
_FAIR_DB, _SAME_PERCENT, _STEADY = 1, 2, 0.1


class Claim(NamedTuple):
    """The claim holds if the quantity lies between `least` and `most`."""

    quantity: str
    estimate: float
    low: float
    high: float
    channels: int
    least: float = 0
    most: float = inf
    unreliable: bool = False

    @property
    def verdict(self) -> str:
        if self.least < self.low and self.high < self.most:
            return SUPPORTED
        return CONTRADICTED if self.high < self.least or self.most < self.low else OPEN


def mean_of(quantity: str, values: np.ndarray, least: float = 0, most: float = inf) -> Claim:
    """Of one value for each channel."""
    sound = values[np.isfinite(values), None]
    y, low, high, unreliable, *_ = Observations(sound, statistics.mean).estimate()
    return Claim(quantity, y, low, high, len(sound), least, most, unreliable)


def _of_gap(quantity: str, gap: Row) -> Claim:
    numbers = gap["difference"], gap["low"], gap["high"], int(gap["trials"])
    return Claim(quantity, *numbers, unreliable=gap["unreliable"])


def verdict_of(checks: list[Claim]) -> str:
    found = {check.verdict for check in checks}
    return next(verdict for verdict in (CONTRADICTED, OPEN, SUPPORTED) if verdict in found)


def claims(results: Results, trials: Trials, traces: list[pd.DataFrame]) -> dict[str, list[Claim]]:
    filters = Trials(results, ["filters"])
    checks = {
        "More starts narrow the gap between DIA and max-SINR": _starts(Trials(results, ["starts"])),
        "DIA is fair only when run to convergence": _dia_fairness(trials),
        "Gram-Schmidt repairs max-SINR's rate at high SNR": _gram_schmidt(filters),
        "The two max-SINR filters give nearly the same Shannon rate": _two_filters(filters),
        "Imbalance grows with the number of streams": _imbalance(results),
        "dpca evens the errors": _even_errors(results),
        "dpca converges linearly": _linear(traces),
        "DIA* receives more signal power than max-SINR*": _signal_power(trials),
    }
    if "attached" in results.study["experiments"]:  # copies of the first study lack it
        checks["dpca equalises the streams of any beamformer"] = _attached_spread(results)
        checks["dpca lowers the BER of any beamformer"] = _attached_ber(results)
    return {claim: list(each) for claim, each in checks.items()}


def _starts(trials: Trials) -> Iterator[Claim]:
    for snr in 0, 10:
        runs = (Variant(a, "rate=1e-6", snr, n) for n in (1, 10) for a in ("max_sinr", "dia"))
        rates = [trials.values(run, "sum_rate") for run in runs]
        quantity = f"fall of the gap in sum-rate from 1 start to 10, at {snr} dB"
        yield mean_of(quantity, (rates[0] - rates[1]) - (rates[2] - rates[3]))


def _dia_fairness(trials: Trials) -> Iterator[Claim]:
    def lead(stop: str, snr: int) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            decibels = 10 * np.log10(trials.sinrs(Variant("dia", stop, snr)))
            return (decibels[:, 0] - decibels[:, 1]).mean(0)

    for snr in 30, 60:
        early, late = lead("iter=50", snr), lead("rate=1e-6", snr)
        quantity = f"stream 1's lead in dB at {snr} dB:"
        yield mean_of(f"{quantity} converged", late, -_FAIR_DB, _FAIR_DB)
        yield mean_of(f"{quantity} its fall from 50 iterations to convergence", early - late)


def _rates(trials: Trials, snr: int, *algorithms: str) -> list[np.ndarray]:
    runs = (Variant(algorithm, "iter=1000", snr) for algorithm in algorithms)
    return [trials.values(run, "sum_rate") for run in runs]


def _gram_schmidt(trials: Trials) -> Iterator[Claim]:
    for snr in 40, 60:
        with_, without = _rates(trials, snr, "max_sinr", "max_sinr_noqr")
        yield mean_of(f"gain in sum-rate from Gram-Schmidt, at {snr} dB", with_ - without)


def _two_filters(trials: Trials) -> Iterator[Claim]:
    for snr in 0, 30, 60:
        modified, conventional = _rates(trials, snr, "max_sinr_modified", "max_sinr")
        quantity = f"sum-rate with eq. 4, in % above the conventional filter's, at {snr} dB"
        yield mean_of(quantity, 100 * (modified / conventional - 1), -_SAME_PERCENT, _SAME_PERCENT)


def _imbalance(results: Results) -> Iterator[Claim]:
    """The one unpaired test: systems of different sizes cannot share channels."""
    keys = {"algorithm": "max_sinr", "stop": "iter=16", "snr_db": 15}
    two = rows(results.summary, experiment="ber", **keys)
    three = rows(results.summary, experiment="ber_large", system="(6x6,3)^3", **keys)
    sides = (means(results, each, "sinr_ratio", "summary").iloc[0] for each in (three, two))
    quantity = "rise of sinr_ratio from (4x4,2)^3 to (6x6,3)^3, at 15 dB (unpaired)"
    yield _of_gap(quantity, statistics.unpaired(*sides))


def _even_errors(results: Results) -> Iterator[Claim]:
    keys = {"experiment": "ber_paired", "algorithm": "max_sinr", "stop": "iter=16", "snr_db": 10}
    if not results.study["experiments"].get("ber_paired", {}).get("save_trials"):
        raise FairstreamError("the saved trials of ber_paired.")
    both = [
        rows(results.ber_summary, **keys, fairness=rule, detector="ml", interference=True).iloc[0]
        for rule in ("none", "dpca")
    ]
    gap = statistics.difference(*(sample_of(results, "errors_std", row) for row in both))
    scaled = {name: 1000 * gap[name] / gap["trials"] for name in ("difference", "low", "high")}
    yield _of_gap("fall of errors_std with dpca, per 1,000 channels, at 10 dB", gap | scaled)


def _signal_power(trials: Trials) -> Iterator[Claim]:
    for snr in 0, 30, 60:
        runs = (Variant(algorithm, "sinr=1e-6", snr) for algorithm in ("dia", "max_sinr"))
        dia, max_sinr = (trials.values(run, "signal_power") for run in runs)
        yield mean_of(
            f"DIA*'s lead in signal power over P, at {snr} dB", (dia - max_sinr) / 10 ** (snr / 10)
        )


def _attached_spread(results: Results) -> Iterator[Claim]:
    chosen = rows(results.summary, experiment="attached", fairness="dpca")
    spreads = means(results, chosen, "sinr_spread_db", "summary")
    for row, found in zip(chosen.itertuples(), spreads.itertuples(), strict=True):
        quantity = f"SINR spread in dB after {row.algorithm} and dpca, at {row.snr_db:g} dB"
        unreliable = found.unreliable and found.y >= NOISE
        yield Claim(
            quantity, found.y, found.low, found.high, row.trials, -_FAIR_DB, _FAIR_DB, unreliable
        )


def _attached_ber(results: Results) -> Iterator[Claim]:
    falls = results.compare(
        "ber", {"fairness": "none"}, {"fairness": "dpca"}, experiment="attached"
    )
    for row in falls.itertuples():
        quantity = f"fall of the BER with dpca after {row.algorithm}, at {row.snr_db:g} dB"
        yield _of_gap(quantity, row._asdict())


def _linear(traces: list[pd.DataFrame]) -> Iterator[Claim]:
    rounds = [last_round(trace) for trace in traces]
    whole, early, late = np.transpose([each.rates() for each in rounds])
    radius = np.array([each.spectral_radius for each in rounds])
    yield mean_of("ρ(T) at the final target, at 30 dB", radius, 0, 1)
    yield mean_of("a step's observed factor minus ρ(T)", whole - radius, -1, _STEADY)
    yield mean_of("change of that factor within the round", late - early, -_STEADY, _STEADY)
