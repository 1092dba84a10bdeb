"""Every kind of interval holds its truth, and is no wider than it must be."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fairstream.results import statistics
from fairstream.storage.moments import Moments

CALIBRATION = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/calibration.py"))
CASES = {f"{case.kind}: {case.name}": case for case in CALIBRATION["cases"]()}


@pytest.mark.parametrize("name", CASES)
def test_an_interval_holds_the_truth_or_says_that_it_may_not(name):
    """With so few runs, this catches a coverage of about 85% or less."""
    found = CALIBRATION["measured"](CASES[name], 300)
    assert found["misleads"] * found["runs"] <= stats.binom.ppf(0.999, found["runs"], 0.05)
    if CASES[name].is_ordinary:
        assert found["flagged or open"] <= 0.01


def test_the_page_lists_every_case():
    page = (Path(__file__).parents[2] / "benchmarks/calibration.md").read_text(encoding="utf-8")
    assert all(f"| {case.kind} | {case.name} |" in page for case in CASES.values())


def ber_interval(errors, bits):
    return statistics.share(np.stack([errors, np.broadcast_to(bits, len(errors))], axis=1))[1:3]


def test_the_upper_bound_of_a_ber_never_falls_when_an_error_is_added():
    random = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        for _ in range(1500):
            trials, bits = random.choice([1, 2, 3, 5, 10, 30, 100]), random.choice([1, 2, 12, 2000])
            level, power = random.choice([0.01, 0.5, 1]), random.choice([0, 0.1, 1, 30])
            errors = random.binomial(bits, level * random.random(trials) ** power)
            errors[0] *= random.integers(2)
            before = ber_interval(errors, bits)[1]
            for trial in {0, errors.argmax(), random.integers(trials)}:
                more = np.minimum(errors + (np.arange(trials) == trial), bits)
                assert ber_interval(more, bits)[1] >= before - 1e-12, (errors, bits, trial)


def test_one_error_in_100_long_trials_says_no_more_than_none():
    errors = np.zeros(100, int)
    assert ber_interval(errors, 2000) == pytest.approx((0, 1 - 0.025 ** (1 / 100)))
    errors[0] = 1
    assert ber_interval(errors, 2000)[1] == pytest.approx(1 - 0.025 ** (1 / 100))


@pytest.mark.parametrize("hits", [0, 1, 7, 50])
def test_independent_draws_have_the_exact_binomial_interval(hits):
    expected = stats.binomtest(hits, 200).proportion_ci()
    assert ber_interval((np.arange(200) < hits) * 1, 1) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("snr_db", "trials", "symbols"),
    [(15, 10_000, 1), (5, 1000, 100), (10, 1000, 100), (0, 200, 50)],
)
def test_an_ordinary_ber_is_at_most_15_percent_wider_than_korn_and_graubards(
    snr_db, trials, symbols
):
    random = np.random.default_rng(0)
    sinrs = 10 ** (snr_db / 10) * random.exponential(size=(6, trials))
    errors = random.binomial(2 * symbols, stats.norm.sf(np.sqrt(sinrs))).sum(0)
    shares = errors / (12 * symbols)
    size = shares.mean() * (1 - shares.mean()) / stats.sem(shares) ** 2
    hits = size * shares.mean()
    plain = stats.beta.ppf([0.025, 0.975], [hits, hits + 1], [size - hits + 1, size - hits])
    assert 1 <= np.ptp(ber_interval(errors, 12 * symbols)) / np.ptp(plain) <= 1.15


@pytest.mark.parametrize(
    ("trials", "percent"), [(1000, 5), (100, 50), (100, 1), (100, 99), (5, 50)]
)
def test_a_percentiles_interval_is_that_of_order_statistics(trials, percent):
    values = np.random.default_rng(0).exponential(size=trials)
    low, high = stats.quantile_test(values, p=percent / 100).confidence_interval()
    found = statistics.percentile(values[:, None], percent)
    expected = np.nan_to_num(low, nan=-np.inf), np.nan_to_num(high, nan=np.inf)
    assert (found.low, found.high) == expected and found.unreliable == np.isnan(low + high)


def test_a_straight_curve_crosses_where_its_bounds_do():
    snr_db = np.arange(0, 40, 10)
    ber = 10 ** (-1 - snr_db / 10)
    curve = pd.DataFrame({"snr_db": snr_db, "ber": ber, "ber_low": ber / 2, "ber_high": ber * 2})
    reach = 10 * np.log10(2)
    assert_allclose(statistics.crossing(curve, 10**-2.5), [15, 15 - reach, 15 + reach])
    assert_allclose(statistics.crossing(curve[1:3], 10**-2.5), [15, 10, 20])


def test_moments_add_whatever_the_cut():
    values = 1e6 + np.random.default_rng(0).lognormal(size=(2, 3, 100))
    total = Moments.of(values[..., :0])
    for part in np.split(values, [1, 8, 70], axis=-1):
        total += Moments.from_json(Moments.of(part).to_json())
    assert_allclose(total.cubes, 100 * stats.moment(values, 3, axis=-1), rtol=1e-7)
    assert_allclose(total.largest, values.max(-1), rtol=0)
