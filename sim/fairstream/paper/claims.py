"""What the paper says in words, as tests with 95% intervals.

Max-SINR is the conventional filter, which the paper's tables fit, unless a test names both.
"""

from collections.abc import Iterator
from itertools import pairwise, product
from math import inf
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairstream.engine.estimates import clopper_pearson
from fairstream.errors import FairstreamError
from fairstream.paper.data import USUAL, Trials, Variant, rows
from fairstream.paper.figures import last_round
from fairstream.report.formatting import NOISE
from fairstream.results import statistics
from fairstream.results.estimator import means, sample_of
from fairstream.results.reader import Results
from fairstream.results.statistics import Observations, Row
from fairstream.solvers.solve import beamform

# The paper gives no numbers for its words, so these are ours.
_FAIR_DB, _SAME_PERCENT, _DRIFT = 1, 2, 0.1  # "fair", "nearly the same" and "linear"
_SIMILAR, _LITTLE_PERCENT = 2, 10  # the factor between "similar" BERs, and a "little" rate
_NEVER_PERCENT, _PARALLEL = 1, 0.99  # a share that counts as none, and |u₁ᴴ u₂|
_FILTERS = "max_sinr", "max_sinr_modified"
SUPPORTED, CONTRADICTED, OPEN = "supported", "contradicted", "inconclusive"
# The claims that the report begins with.
GAIN = "dpca lowers the BER with the conventional filter"
GAIN_AS_STATED = "dpca lowers the BER with the filter of eq. 4"
PRICE = "dpca costs little rate"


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
    valid = values[np.isfinite(values), None]
    y, low, high, unreliable, *_ = Observations(valid, statistics.mean).estimate()
    return Claim(quantity, y, low, high, len(valid), least, most, unreliable)


def percent_of(quantity: str, happens: np.ndarray, most: float) -> Claim:
    """Of an event by [channel, user], which the claim takes to be rare."""
    channels, users = happens.shape
    found = statistics.share(np.column_stack([happens.sum(1), np.full(channels, users)]))
    return Claim(quantity, 100 * found.y, 100 * found.low, 100 * found.high, channels, -inf, most)


def of_gap(quantity: str, gap: Row) -> Claim:
    numbers = gap["difference"], gap["low"], gap["high"], int(gap["trials"])
    return Claim(quantity, *numbers, unreliable=gap["unreliable"])


def linearised_ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """A value for each channel, whose mean is the ratio of the two means.

    Its spread gives that ratio's standard error, by the delta method.
    """
    valid = np.isfinite(top + bottom)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = top[valid].sum() / bottom[valid].sum()
        return ratio + (top - ratio * bottom) * valid.sum() / bottom[valid].sum()


def verdict_of(checks: list[Claim]) -> str:
    found = {check.verdict for check in checks}
    if CONTRADICTED in found:
        return CONTRADICTED
    return OPEN if OPEN in found else SUPPORTED


def claims(results: Results, trials: Trials, traces: list[pd.DataFrame]) -> dict[str, list[Claim]]:
    filters = Trials(results, ["filters"])
    checks = {
        "Max-SINR has a higher rate than DIA at low and medium SNR": _low_snr(trials),
        "More starts narrow the gap between DIA and max-SINR": _starts(Trials(results, ["starts"])),
        "DIA is fair only when run to convergence": _dia_fairness(trials),
        "Converged max-SINR is unfair, and min-sum-MSE fair at 50 iterations": _others(trials),
        "Gram-Schmidt repairs max-SINR's rate at high SNR": _gram_schmidt(filters),
        "Without Gram-Schmidt, a user's precoders stay independent": _independence(results),
        "The two max-SINR filters give nearly the same Shannon rate": _two_filters(filters),
        "Separate and group filters give nearly the same Shannon rate": _group_rate(trials),
        "Algorithms need more iterations at high SNR": _more_iterations(trials),
        "From slow to fast: min-sum-MSE, max-SINR w/o, max-SINR w/, DIA": _speed_order(trials),
        "Each stop gives more of the sum that it watches": _two_stops(trials),
        "DIA* has a higher sum-SINR than max-SINR*": _starred_sinrs(trials),
        "DIA* receives more signal power than max-SINR*": _signal_power(trials),
        "DIA* receives less interference than max-SINR*": _starred_leakage(trials),
        "Imbalance grows with the number of streams": _imbalance(results),
        "dpca evens the errors": _even_errors(results),
        "dpca gives stream fairness on average, but not within a channel": _ergodic(results),
        "dpca converges linearly": _linear(traces),
        "dpca lifts no stream above its user's best": _upper_bound(results),
        "dpca equalises the streams of any beamformer": _attached_spread(results),
        "dpca lowers the BER of any beamformer": _attached_ber(results),
        GAIN: _gain(results, "max_sinr"),
        GAIN_AS_STATED: _gain(results, "max_sinr_modified"),
        "From low to high BER: min-sum-MSE, max-SINR, DIA": _ber_order(results),
        "Separate and group filters give similar BERs": _group_ber(results),
        "Hard decisions give far more errors than ML": _hard_decisions(results),
    }
    return {claim: list(each) for claim, each in checks.items()}


def claims_on_rules(results: Results) -> dict[str, list[Claim]]:
    """The remaining claims. They read only `levels` and the literal rows."""
    checks = {
        PRICE: _price(results),
        "From cheap to costly in rate: sub-stream, user, stream fairness": _levels(results),
    }
    if len(literal := literal_rows(results)):
        checks["dpca always converges"] = _always_converges(literal)
    return {claim: list(each) for claim, each in checks.items()}


def _low_snr(trials: Trials) -> Iterator[Claim]:
    for snr in 0, 10, 20:
        max_sinr, dia = _converged(trials, "sum_rate", snr, "max_sinr", "dia")
        yield mean_of(f"max-SINR's lead in sum-rate, at {snr} dB", max_sinr - dia)


def _converged(trials: Trials, column: str, snr: int, *algorithms: str) -> list[np.ndarray]:
    return [trials.values(Variant(each, "rate=1e-6", snr), column) for each in algorithms]


def _starts(trials: Trials) -> Iterator[Claim]:
    for snr in 0, 10:
        runs = (Variant(a, "rate=1e-6", snr, n) for n in (1, 10) for a in ("max_sinr", "dia"))
        rates = [trials.values(run, "sum_rate") for run in runs]
        quantity = f"fall of the gap in sum-rate from 1 start to 10, at {snr} dB"
        yield mean_of(quantity, (rates[0] - rates[1]) - (rates[2] - rates[3]))


def _decibels(sinrs: np.ndarray) -> np.ndarray:
    """NaN for a dead stream."""
    return 10 * np.log10(np.where(sinrs > 0, sinrs, np.nan))


def _lead(trials: Trials, run: Variant) -> np.ndarray:
    """Of stream 1 over stream 2, in dB."""
    decibels = _decibels(trials.sinrs(run))
    return (decibels[:, 0] - decibels[:, 1]).mean(0)


def _dia_fairness(trials: Trials) -> Iterator[Claim]:
    for snr in 30, 60:
        early, late = (_lead(trials, Variant("dia", x, snr)) for x in ("iter=50", "rate=1e-6"))
        quantity = f"stream 1's lead in dB at {snr} dB:"
        yield mean_of(f"{quantity} converged", late, -_FAIR_DB, _FAIR_DB)
        yield mean_of(f"{quantity} its fall from 50 iterations to convergence", early - late)


def _others(trials: Trials) -> Iterator[Claim]:
    for snr in 10, 30:
        lead = -_lead(trials, Variant("max_sinr", "rate=1e-6", snr))
        yield mean_of(f"stream 2's lead in dB under max_sinr, at {snr} dB", lead, _FAIR_DB)
        lead = -_lead(trials, Variant("min_sum_mse", "iter=50", snr))
        quantity = f"stream 2's lead in dB under min_sum_mse, at {snr} dB"
        yield mean_of(quantity, lead, -_FAIR_DB, _FAIR_DB)


def _rates(trials: Trials, snr: int, *algorithms: str) -> list[np.ndarray]:
    runs = (Variant(algorithm, "iter=1000", snr) for algorithm in algorithms)
    return [trials.values(run, "sum_rate") for run in runs]


def _gram_schmidt(trials: Trials) -> Iterator[Claim]:
    for snr in 40, 60:
        with_, without = _rates(trials, snr, "max_sinr", "max_sinr_noqr")
        yield mean_of(f"gain in sum-rate from Gram-Schmidt, at {snr} dB", with_ - without)


def _independence(results: Results) -> Iterator[Claim]:
    """The tables hold no precoders, so these channels are designed again."""
    available = rows(results.summary, experiment="filters").trials.min()
    H, U0 = results.inputs("filters", min(1000, int(available)), system=str(USUAL["system"]))
    for algorithm in (f"{name}_noqr" for name in _FILTERS):
        U = beamform(H, U0, algorithm=algorithm, snr_db=10, stop="iter=1000").precoders
        is_parallel = abs((U[..., 0].conj() * U[..., 1]).sum(-1)) > _PARALLEL
        quantity = f"% of users with parallel precoders under {algorithm}, at 10 dB"
        yield percent_of(quantity, is_parallel, _NEVER_PERCENT)


def _two_filters(trials: Trials) -> Iterator[Claim]:
    for snr in 0, 30, 60:
        modified, conventional = _rates(trials, snr, "max_sinr_modified", "max_sinr")
        quantity = f"sum-rate with eq. 4, in % above the conventional filter's, at {snr} dB"
        yield mean_of(quantity, 100 * (modified / conventional - 1), -_SAME_PERCENT, _SAME_PERCENT)


def _group_rate(trials: Trials) -> Iterator[Claim]:
    for snr in 0, 30, 60:
        gevd, max_sinr = _converged(trials, "sum_rate", snr, "gevd", "max_sinr")
        quantity = f"GEVD's sum-rate, in % above max-SINR's, at {snr} dB"
        yield mean_of(quantity, 100 * (gevd / max_sinr - 1), -_SAME_PERCENT, _SAME_PERCENT)


_SLOW_TO_FAST = "min_sum_mse", "max_sinr_noqr", "max_sinr", "dia"


def _more_iterations(trials: Trials) -> Iterator[Claim]:
    low, high = (_converged(trials, "iterations", snr, *_SLOW_TO_FAST) for snr in (10, 40))
    for algorithm, few, many in zip(_SLOW_TO_FAST, low, high, strict=True):
        quantity = f"iterations of {algorithm} at 40 dB over those at 10 dB"
        yield mean_of(quantity, linearised_ratio(many, few), 1)


def _speed_order(trials: Trials) -> Iterator[Claim]:
    """Table II's speed, with the mean of all trials' iterations in place of one trial's."""

    def speed(algorithm: str) -> np.ndarray:
        tight, loose = (Variant(algorithm, stop, 40) for stop in ("rate=1e-6", "rate=1e-2"))
        gain, more = (
            trials.values(tight, x) - trials.values(loose, x) for x in ("sum_rate", "iterations")
        )
        return linearised_ratio(gain, more)

    for slower, faster in pairwise(_SLOW_TO_FAST):
        quantity = f"speed of {faster} over that of {slower}, at 40 dB"
        yield mean_of(quantity, linearised_ratio(speed(faster), speed(slower)), 1)


def _two_stops(trials: Trials) -> Iterator[Claim]:
    for snr in 10, 40:
        by_rate, by_sinr = (Variant("max_sinr", x, snr) for x in ("rate=1e-6", "sinr=1e-6"))
        for column, own, other in ("sum_rate", by_rate, by_sinr), ("sum_sinr", by_sinr, by_rate):
            ratio = linearised_ratio(trials.values(own, column), trials.values(other, column))
            quantity = f"max-SINR's {column} under {own.stop}, in % above {other.stop}, at {snr} dB"
            yield mean_of(quantity, 100 * (ratio - 1))


def _starred(snr: int) -> tuple[Variant, Variant]:
    return Variant("dia", "sinr=1e-6", snr), Variant("max_sinr", "sinr=1e-6", snr)


def _starred_sinrs(trials: Trials) -> Iterator[Claim]:
    for snr in 10, 30, 60:
        dia, max_sinr = (trials.sinrs(run, "sinr_gf").sum((0, 1)) for run in _starred(snr))
        quantity = f"DIA*'s sum-SINR over max-SINR*'s in eq. 3, at {snr} dB"
        yield mean_of(quantity, linearised_ratio(dia, max_sinr), 1)


def _starred_leakage(trials: Trials) -> Iterator[Claim]:
    for snr in 0, 30, 60:
        dia, max_sinr = (trials.values(run, "leakage") for run in _starred(snr))
        quantity = f"DIA*'s leakage over max-SINR*'s, at {snr} dB"
        yield mean_of(quantity, linearised_ratio(dia, max_sinr), -inf, 1)


def _imbalance(results: Results) -> Iterator[Claim]:
    """Unpaired: systems of different sizes cannot share channels."""
    keys = {"algorithm": "max_sinr", "stop": "iter=16", "snr_db": 15}
    two = rows(results.summary, experiment="ber", **keys)
    three = rows(results.summary, experiment="ber_large", system="(6x6,3)^3", **keys)
    sides = (means(results, each, "sinr_ratio", "summary").iloc[0] for each in (three, two))
    quantity = "rise of sinr_ratio from (4x4,2)^3 to (6x6,3)^3, at 15 dB (unpaired)"
    yield of_gap(quantity, statistics.unpaired(*sides))


def _sample(results: Results, metric: str, experiment: str, keys: dict) -> Observations:
    """Of the bit errors after 16 iterations, with interference."""
    keys = {"stop": "iter=16", "detector": "ml", "interference": True} | keys
    row = rows(results.ber_summary, experiment=experiment, **keys).iloc[0]
    if not results.study["experiments"].get(experiment, {}).get("save_trials"):
        raise FairstreamError(f"the saved trials of {experiment}.")
    return sample_of(results, metric, row)


def _ber_ratio(results: Results, snr: int, top: dict, bottom: dict) -> np.ndarray:
    counts = (_sample(results, "ber", "ber_rivals", x | {"snr_db": snr}) for x in (top, bottom))
    errors_and_bits = (each.values.T for each in counts)
    return linearised_ratio(*(linearised_ratio(*each) for each in errors_and_bits))


def _gain(results: Results, algorithm: str) -> Iterator[Claim]:
    run = {"algorithm": algorithm}
    for snr in 10, 15:
        ratio = _ber_ratio(results, snr, run | {"fairness": "dpca"}, run)
        yield mean_of(f"BER of {algorithm} with dpca over without, at {snr} dB", ratio, -inf, 1)


def _ber_order(results: Results) -> Iterator[Claim]:
    for snr, (low, high) in product((10, 15), pairwise(["min_sum_mse", "max_sinr", "dia"])):
        ratio = _ber_ratio(results, snr, {"algorithm": low}, {"algorithm": high})
        yield mean_of(f"BER of {low} over that of {high}, at {snr} dB", ratio, -inf, 1)


def _group_ber(results: Results) -> Iterator[Claim]:
    for snr, algorithm in product((10, 15), _FILTERS):
        ratio = _ber_ratio(results, snr, {"algorithm": "gevd"}, {"algorithm": algorithm})
        quantity = f"BER of gevd over that of {algorithm}, at {snr} dB"
        yield mean_of(quantity, ratio, 1 / _SIMILAR, _SIMILAR)


def _hard_decisions(results: Results) -> Iterator[Claim]:
    for algorithm in "dia", "gevd", *_FILTERS:
        run = {"algorithm": algorithm}
        ratio = _ber_ratio(results, 15, run | {"detector": "hard"}, run)
        yield mean_of(f"BER of hard over that of ml after {algorithm}, at 15 dB", ratio, _SIMILAR)


def _level_rates(results: Results, *rules: str) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
    trials = {rule: Trials(results, ["levels"], rule) for rule in rules}
    for snr in 10, 30:
        yield snr, {rule: _rates(each, snr, "max_sinr")[0] for rule, each in trials.items()}


def _price(results: Results) -> Iterator[Claim]:
    for snr, rates in _level_rates(results, "none", "dpca"):
        lost = 100 * (1 - linearised_ratio(rates["dpca"], rates["none"]))
        yield mean_of(
            f"% of the sum-rate that dpca costs, at {snr} dB", lost, -inf, _LITTLE_PERCENT
        )


def _levels(results: Results) -> Iterator[Claim]:
    for snr, rates in _level_rates(results, "dpca", "user", "stream"):
        for cheap, costly in pairwise(rates):
            quantity = f"lead in sum-rate of {cheap} over {costly}, at {snr} dB"
            yield mean_of(quantity, rates[cheap] - rates[costly])


def _ergodic(results: Results) -> Iterator[Claim]:
    """dpca makes a user's streams equal, so what is left is between users."""
    sinrs = Trials(results, ["ber_paired"], "dpca").sinrs(Variant("max_sinr", "iter=16", 10))
    fair = 10 ** (_FAIR_DB / 10)
    for user, stream in list(np.ndindex(sinrs.shape[:2]))[1:]:
        quantity = f"mean SINR of stream {user + 1},{stream + 1} over that of 1,1, at 10 dB"
        yield mean_of(quantity, linearised_ratio(sinrs[user, stream], sinrs[0, 0]), 1 / fair, fair)
    gap = np.ptp(_decibels(sinrs), axis=(0, 1))
    yield mean_of("dB from the weakest to the best stream of a channel, at 10 dB", gap, _FAIR_DB)


def literal_rows(results: Results) -> pd.DataFrame:
    """Of Algorithm 1 as printed. Plain `dpca` has safeguards, which are ours."""
    return results.summary[results.summary.fairness == "dpca(literal=true)"]


def _always_converges(literal: pd.DataFrame) -> Iterator[Claim]:
    # Rows that differ only by their experiment begin with the same channels.
    keys = ["system", "channel", "algorithm", "stop", "starts", "snr_db"]
    for row in (
        literal.sort_values([*keys, "trials"]).drop_duplicates(keys, keep="last").itertuples()
    ):
        missed = 1 - row.fairness_converged
        y, low, high = 100 * np.array([missed, *clopper_pearson(missed, row.trials)])
        quantity = (
            f"% of channels where Algorithm 1 as printed cycles or stalls, on {row.system} after "
            f"{row.algorithm} with {row.stop}, at {row.snr_db:g} dB"
        )
        yield Claim(quantity, y, low, high, row.trials, -inf, _NEVER_PERCENT)


def _upper_bound(results: Results) -> Iterator[Claim]:
    before, after = (Trials(results, ["attached"], rule) for rule in ("none", "dpca"))
    for snr in 10, 40:
        run = Variant("max_sinr", "iter=16", snr)
        is_above = after.sinrs(run).max(1) > before.sinrs(run).max(1)
        quantity = f"% of users that dpca lifts above their best stream, at {snr} dB"
        yield percent_of(quantity, is_above.T, _NEVER_PERCENT)


def _even_errors(results: Results) -> Iterator[Claim]:
    run = {"algorithm": "max_sinr", "snr_db": 10}
    both = (
        _sample(results, "errors_std", "ber_paired", run | {"fairness": x})
        for x in ("none", "dpca")
    )
    gap = statistics.difference(*both)
    scaled = {name: 1000 * gap[name] / gap["trials"] for name in ("difference", "low", "high")}
    yield of_gap("fall of errors_std with dpca, per 1,000 channels, at 10 dB", gap | scaled)


def _signal_power(trials: Trials) -> Iterator[Claim]:
    for snr in 0, 30, 60:
        dia, max_sinr = (trials.values(run, "signal_power") for run in _starred(snr))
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
        yield of_gap(quantity, row._asdict())


def _linear(traces: list[pd.DataFrame]) -> Iterator[Claim]:
    rounds = [last_round(trace) for trace in traces]
    whole, early, late = np.transpose([each.rates() for each in rounds])
    radius = np.array([each.spectral_radius for each in rounds])
    yield mean_of("ρ(T) at the final target, at 30 dB", radius, 0, 1)
    yield mean_of("a step's observed factor minus ρ(T)", whole - radius, -1, _DRIFT)
    yield mean_of("change of that factor within the round", late - early, -_DRIFT, _DRIFT)
