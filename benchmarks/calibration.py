"""How often each kind of interval holds a truth that is known in closed form.

    python benchmarks/calibration.py [--runs 2000]        # the table of calibration.md

Most cases give the product's own functions samples that NumPy draws. The last ones run studies.
"""

import argparse
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import fairstream as fs
from fairstream.engine.estimates import is_precise, mean_interval
from fairstream.model.system import System
from fairstream.report.table import table
from fairstream.results import statistics
from fairstream.results.statistics import Observations

Random = np.random.Generator
Draw = Callable[[Random], np.ndarray]  # values [trial, value]
Interval = tuple[float, float, bool]  # low, high, and whether it is flagged as unreliable


class Case(NamedTuple):
    kind: str
    name: str
    truth: float
    interval: Callable[[Random], Interval]
    is_ordinary: bool = False  # then the interval is neither flagged nor open
    cost: int = 1  # it gets the runs over this


def linear(decibels: Any) -> Any:
    return 10 ** (np.asarray(decibels) / 10)


def mean_rate(snr_db: Any) -> Any:
    """Of one Rayleigh link."""
    return np.exp(1 / linear(snr_db)) * special.exp1(1 / linear(snr_db)) / np.log(2)


def rayleigh_ber(snr_db: Any, antennas: int = 1) -> Any:
    """Of QPSK with maximum-ratio combining."""
    p = (1 - np.sqrt(linear(snr_db) / (2 + linear(snr_db)))) / 2
    return stats.nbinom.cdf(antennas - 1, antennas, p)


def counts(random: Random, sinrs: np.ndarray, symbols: int) -> np.ndarray:
    """The errors and the bits of each trial, under QPSK."""
    errors = random.binomial(2 * symbols, special.ndtr(-np.sqrt(sinrs)))
    return np.stack([errors, np.full_like(errors, 2 * symbols)], axis=1)


def error_of(values: np.ndarray) -> float:
    return values.std(ddof=1) / np.sqrt(len(values))


def one(draw: Draw, statistic: Callable, random: Random) -> Interval:
    return Observations(draw(random), statistic).estimate()[1:4]


def paired(draw: Callable, statistic: Callable, random: Random) -> Interval:
    gap = statistics.difference(*(Observations(values, statistic) for values in draw(random)))
    return gap["low"], gap["high"], gap["unreliable"]


def unpaired(draw: Callable, statistic: Callable, random: Random) -> Interval:
    sides = []
    for side in 0, 1:
        found = Observations(draw(random)[side], statistic).estimate()
        sides.append(
            found._asdict() | {"se": error_of(found.influence), "trials": len(found.influence)}
        )
    gap = statistics.unpaired(*sides)
    return gap["low"], gap["high"], gap["unreliable"]


def means() -> Iterator[Case]:
    def case(name: str, truth: float, draw: Draw, is_ordinary: bool = False) -> Case:
        return Case("mean", name, truth, partial(one, draw, statistics.mean), is_ordinary)

    sigma = 0.8 * np.log(10)  # 8 dB
    # Users are uniform between 10 m and 250 m, and lose 37.6 dB in a decade.
    path_gain = 2 * (10**-1.76 - 250**-1.76) / (1.76 * (250**2 - 10**2))

    def rates(random: Random, n: int) -> np.ndarray:
        return np.log2(1 + 10 * random.exponential(size=(n, 1)))

    def shadowed(random: Random, n: int) -> np.ndarray:
        return random.exponential(size=(n, 1)) * random.lognormal(0, sigma, (n, 1))

    def in_cell(random: Random, n: int) -> np.ndarray:
        return shadowed(random, n) * random.uniform(10**2, 250**2, (n, 1)) ** -1.88

    yield case("rate at 10 dB, 10 trials", mean_rate(10), partial(rates, n=10))
    yield case("rate at 10 dB, 100 trials", mean_rate(10), partial(rates, n=100), True)
    for n in 50, 200, 1000:
        draw = partial(lambda random, n: random.exponential(size=(n, 1)), n=n)
        yield case(f"Rayleigh SINR, {n:,} trials", 1, draw, n == 1000)
    for n in 100, 10_000:
        truth = np.exp(sigma**2 / 2)
        yield case(f"SINR with 8 dB of shadowing, {n:,} trials", truth, partial(shadowed, n=n))
        yield case(
            f"the same with path loss, {n:,} trials", truth * path_gain, partial(in_cell, n=n)
        )


def error_rates() -> Iterator[Case]:
    def draw(snr_db: float, antennas: int, n: int, symbols: int, random: Random) -> np.ndarray:
        return counts(random, linear(snr_db) * random.gamma(antennas, size=n), symbols)

    for *keys, is_ordinary in [
        (15, 1, 10_000, 1, True),
        (10, 1, 1000, 100, True),
        (0, 1, 10, 1000, False),
        (10, 1, 100, 1000, False),
        (30, 1, 100, 1000, False),
        (20, 1, 1000, 1000, False),
        (5, 4, 1000, 1000, False),
    ]:
        name = "{} dB, (1x{},1), {:,} trials × {:,} symbols".format(*keys)
        interval = partial(one, partial(draw, *keys), statistics.share)
        yield Case("BER", name, rayleigh_ber(*keys[:2]), interval, is_ordinary)


def shares() -> Iterator[Case]:
    def failed(random: Random) -> Interval:
        values = random.random(1000) < 1e-3
        return *mean_interval("failed", values.mean(), error_of(values), len(values)), False

    def cdf(random: Random) -> Interval:
        """The point of a CDF stands at a value of the sample, so its truth is drawn too."""
        point = statistics.cdf(Observations(random.random((200, 1)), statistics.mean)).iloc[9]
        return point.low - point.x, point.high - point.x, False

    def alike(random: Random, n: int, users: int) -> np.ndarray:
        """Standard normal values that correlate by 0.8 within a trial."""
        return (2 * random.normal(size=(n, 1)) + random.normal(size=(n, users))) / np.sqrt(5)

    yield Case("share", "`failed` at 0.1%, 1,000 trials", 1e-3, failed)
    yield Case("`cdf`", "the 10th of 200 values", 0, cdf, True)
    for percent, n, users in (10, 1000, 1), (10, 400, 8), (1, 100, 1), (1, 100, 8), (0.1, 1000, 1):
        draw, limit = partial(alike, n=n, users=users), stats.norm.ppf(percent / 100)
        name = f"{percent:g}%, {n:,} trials" + (f" of {users} alike users" if users > 1 else "")
        below = partial(one, draw, partial(statistics.share_below, limit=limit))
        yield Case("`below`", name, percent / 100, below, percent == 10)
        percentile = partial(one, draw, partial(statistics.percentile, percent=percent))
        yield Case("`percentile`", name, limit, percentile, percent == 10)


def ratios() -> Iterator[Case]:
    def draw(levels: list[float], n: int, spread: float, random: Random) -> np.ndarray:
        """Three users, whose streams share their shadowing."""
        sinrs = random.gamma(2, size=(n, 3, len(levels))) * levels
        sinrs *= random.lognormal(0, spread, (n, 3, 1))
        return np.tile(sinrs.reshape(n, -1), 2)

    def statistic(levels: list[float]) -> Callable:
        return partial(statistics.sinr_ratio, system=System.parse(f"(6x6,{len(levels)})^3"))

    for name, levels, n, spread in [
        ("a ratio of 2", [2, 1], 1000, 0),
        ("a ratio of 1", [1, 1], 1000, 0),
        ("a ratio of 1.05", [1.05, 1], 1000, 0),
        ("a ratio of 1 among 3 streams", [1, 1, 1], 1000, 0),
        ("a ratio of 2, with 8 dB of shadowing", [2, 1], 1000, 0.8 * np.log(10)),
    ]:
        interval = partial(one, partial(draw, levels, n, spread), statistic(levels))
        yield Case("`sinr_ratio`", name, levels[0], interval, name == "a ratio of 2")
    for first in 1, 2:

        def sides(random: Random, first: int = first) -> list[np.ndarray]:
            return [draw([first, 1], 1000, 0, random), np.ones((1000, 12))]

        name = f"a ratio of {first} against equalised streams"
        interval = partial(paired, sides, statistic([1, 1]))
        yield Case("`compare`, `sinr_ratio`", name, first - 1, interval, first == 2)

    def errors(levels: list[float], random: Random) -> list[np.ndarray]:
        gains = random.exponential(size=(2000, 6))
        sides = gains * linear(levels * 3), gains * linear(5)
        return [random.binomial(20, special.ndtr(-np.sqrt(sinrs))) for sinrs in sides]

    for name, levels in ("even streams on both sides", [0, 0]), ("uneven against even", [0, 10]):
        truth = 2000 * 20 * np.std(rayleigh_ber(levels * 3), ddof=1)
        interval = partial(paired, partial(errors, levels), statistics.errors_std)
        yield Case("`compare`, `errors_std`", name, truth, interval, cost=2)


def differences() -> Iterator[Case]:
    def rates(n: int, random: Random) -> list[np.ndarray]:
        gains = random.exponential(size=(n, 1))
        return [np.log2(1 + linear(snr_db) * gains) for snr_db in (10, 9)]

    def errors(snr_db: float, n: int, symbols: int, random: Random) -> list[np.ndarray]:
        gains = random.exponential(size=n)
        return [counts(random, linear(level) * gains, symbols) for level in (snr_db, snr_db + 3)]

    def shifted(n: int, shift: float, noise: float, random: Random) -> list[np.ndarray]:
        """Normal values of deviation 1, around 0 and around the shift."""
        first, own = random.normal(size=(2, n, 1))
        return [first, shift + np.sqrt(1 - noise**2) * first + noise * own]

    for kind, test in ("paired", paired), ("unpaired", unpaired):
        interval = partial(test, partial(rates, 1000), statistics.mean)
        truth = mean_rate(10) - mean_rate(9)
        yield Case(f"{kind} means", "rates 1 dB apart, 1,000 trials", truth, interval, True)
        for keys in (10, 2000, 10), (30, 100, 1000), (20, 1000, 100):
            interval = partial(test, partial(errors, *keys), statistics.share)
            truth = rayleigh_ber(keys[0]) - rayleigh_ber(keys[0] + 3)
            name = "{} dB and 3 dB more, {:,} trials × {:,} symbols".format(*keys)
            yield Case(f"{kind} BERs", name, truth, interval, keys[0] == 10)
    for percent, n, shift, noise in (10, 2000, 0.3, 0.5), (1, 100, 1, 0), (5, 200, 0.1, 0.1):
        draw, limit = partial(shifted, n, shift, noise), stats.norm.ppf(percent / 100)
        name, truth = f"{percent}%, {n:,} trials", percent / 100 - stats.norm.cdf(limit - shift)
        below = partial(paired, draw, partial(statistics.share_below, limit=limit))
        yield Case("paired `below`", name, truth, below, n == 2000)
        percentile = partial(paired, draw, partial(statistics.percentile, percent=percent))
        yield Case("paired `percentile`", name, -shift, percentile, n == 2000)


def crossings() -> Iterator[Case]:
    def interval(sinrs: Callable, levels: range, target: float, random: Random) -> Interval:
        gains, rows = random.gamma(1, size=(4, 3000)), []
        for snr_db in levels:
            found = statistics.share(counts(random, sinrs(linear(snr_db), gains), 20))
            rows.append((snr_db, *found[:3]))
        curve = pd.DataFrame(rows, columns=["snr_db", "ber", "ber_low", "ber_high"])
        return *statistics.crossing(curve, target)[1:], False

    channels = {
        "(1x1,1)": (lambda snr, gains: snr * gains[0], rayleigh_ber),
        "(1x4,1)": (lambda snr, gains: snr * gains.sum(0), partial(rayleigh_ber, antennas=4)),
        "no fading": (
            lambda snr, gains: np.full(3000, snr),
            lambda snr_db: special.ndtr(-np.sqrt(linear(snr_db))),
        ),
        "an error floor": (
            lambda snr, gains: gains[0] * snr / (1 + snr / 100),
            lambda snr_db: rayleigh_ber(snr_db - 10 * np.log10(1 + linear(snr_db) / 100)),
        ),
    }
    for name, levels in [
        ("(1x1,1)", range(13, 23, 3)),
        ("(1x4,1)", range(-5, 15, 5)),
        ("(1x4,1)", range(-10, 30, 10)),
        ("(1x4,1)", range(0, 20, 10)),
        ("no fading", range(0, 20, 5)),
        ("an error floor", range(5, 45, 10)),
    ]:
        sinrs, ber = channels[name]
        truth = optimize.brentq(lambda snr_db: ber(snr_db) - 1e-2, -10, 40)
        text = f"BER 1e-2, {name}, {len(levels)} points {levels.step} dB apart"
        found = partial(interval, sinrs, levels, 1e-2)
        yield Case("`snr_at`", text, truth, found, levels.step == 3, cost=4)


def decisions() -> Iterator[Case]:
    def stopped(draw: Callable, share: float, random: Random) -> Interval:
        values = draw(random, 32_000)[:, None]
        for n in 1000, 2000, 4000, 8000, 16_000, 32_000:
            y, low, high, unreliable, *_ = statistics.mean(values[:n])
            if not unreliable and is_precise(y, low, high, share):
                break
        return low, high, unreliable

    def ties(random: Random) -> Interval:
        """The interval [0, 0] if no method is beaten, and else one that misses 0."""
        values = random.normal(size=(100, 1)) + random.normal(size=(6, 100, 1))
        rows = [{"y": x.mean(), "sample": Observations(x, statistics.mean)} for x in values]
        found = statistics.standings(
            rows, lambda a, b: statistics.difference(a["sample"], b["sample"]), "high"
        )
        beaten = sum(not row["tied"] for row in found)
        return beaten, beaten, False

    interval = partial(stopped, lambda random, n: random.exponential(size=n), 0.03)
    yield Case("`precision`", "Rayleigh SINR to 3%", 1, interval, True, cost=2)
    interval = partial(stopped, lambda random, n: (random.random(n) < 2.5e-3) * 1.0, 0.3)
    yield Case("`precision`", "an event of 0.25% to 30%", 2.5e-3, interval, cost=2)
    yield Case("`rank`", "6 equal methods are all tied", 0, ties, True, cost=2)


def studies() -> Iterator[Case]:
    """From the study to a table. Links that do not hear each other are so many runs."""

    def case(name: str, truth: float, shown: dict, channel: dict, **keys: Any) -> Case:
        waiting: list[Interval] = []
        keys |= {"system": "(1x1,1)^20", "algorithm": "eigen", "shard_trials": 64}
        keys |= {"channel": channel | {"cross_gain_db": -200}, "save_inputs": False}

        def interval(random: Random) -> Interval:
            if not waiting:
                study = {"seed": int(random.integers(2**32)), "experiments": {"e": keys}}
                with TemporaryDirectory() as folder:
                    cells = table(fs.run(study, results=folder), shown | {"rows": "user"}).cells
                waiting.extend(zip(cells.low, cells.high, cells.unreliable, strict=True))
            return waiting.pop()

        return Case("a whole study", name, truth, interval, cost=10)

    name, ber = "BER at 30 dB, 100 trials × 1,000 symbols", {"symbols": 1000, "detector": "hard"}
    yield case(
        name,
        rayleigh_ber(30),
        {"value": "ber", "where": {"stream": 1}},
        {},
        snr_db=30,
        trials=100,
        ber=ber,
    )
    name, truth = "SINR with 8 dB of shadowing, no trials kept", np.exp((0.8 * np.log(10)) ** 2 / 2)
    keys = {"snr_db": 0, "trials": 200, "save_trials": False}
    yield case(name, truth, {"value": "sinr"}, {"shadowing_db": 8}, **keys)
    name, truth = "5th percentile of the rate, 200 trials", np.log2(1 - 10 * np.log(0.95))
    yield case(name, truth, {"value": "user_rate", "percentile": 5}, {}, snr_db=10, trials=200)

    # The samples of a drop share its shadowing, so only the drops are independent.
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    levels, weights = 10 + 4 * nodes, weights / weights.sum()
    keys, shadowed = {"snr_db": 10, "trials": 60, "samples": 20}, {"shadowing_db": 4}
    in_reach = levels > -25  # below this, the rate's formula overflows
    truth = mean_rate(levels[in_reach]) @ weights[in_reach]
    yield case("rate, 60 drops × 20 samples", truth, {"value": "rate"}, shadowed, **keys)
    name, shown = (
        "BER, 60 drops × 20 samples × 10 symbols",
        {"value": "ber", "where": {"stream": 1}},
    )
    yield case(
        name, rayleigh_ber(levels) @ weights, shown, shadowed, ber=ber | {"symbols": 10}, **keys
    )


def cases() -> Iterator[Case]:
    for group in means, error_rates, shares, ratios, differences, crossings, decisions, studies:
        yield from group()


def judged(truth: float, intervals: list[Interval]) -> dict[str, float]:
    """The shares that hold the truth, that are flagged or open, and that mislead."""
    low, high, flagged = np.array(intervals, float).T
    misses = (truth < low) | (
        high < truth
    )  # an open end, which is null or infinite, misses nothing
    warns = (flagged > 0) | ~np.isfinite(high - low)
    shares = {"holds": ~misses, "flagged or open": warns, "misleads": misses & (flagged == 0)}
    return {"runs": len(low)} | {name: x.mean() for name, x in shares.items()}


def measured(case: Case, runs: int) -> dict[str, float]:
    random = np.random.default_rng(zlib.crc32(f"{case.kind} {case.name}".encode()))
    return judged(case.truth, [case.interval(random) for _ in range(runs // case.cost)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    runs = parser.parse_args().runs
    print("| interval | case | runs | holds the truth | flagged or open | misleads |")
    print("|---|---|---|---|---|---|")
    for kind, name, found in ((x.kind, x.name, measured(x, runs)) for x in cases()):
        count, *shares = found.values()
        cells = kind, name, f"{count:,}", *(f"{share:.1%}" for share in shares)
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
