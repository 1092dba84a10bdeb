"""Ranges and verdicts, on made-up numbers whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fairstream.paper.claims import Claim, linearised_ratio, mean_of, verdict_of
from fairstream.paper.data import printed_numbers
from fairstream.paper.figures import LastRound
from fairstream.paper.readings import counted, resampled, verdicts


def test_a_means_range_is_that_of_the_smaller_experiment():
    values = stats.expon.ppf((np.arange(4000) + 0.5) / 4000)
    found = resampled(lambda sample: sample.mean(values), 4000, 20)
    assert found.ours == pytest.approx(1, abs=1e-3)
    tails = stats.gamma(20, scale=1 / 20).cdf([found.low, found.high])
    standard_error = np.sqrt(0.005 * 0.995 / 10_000)  # of a tail in so many draws
    assert tails == pytest.approx([0.005, 0.995], abs=5 * standard_error)


def test_a_single_trials_range_is_the_distributions():
    found = resampled(lambda sample: sample.one(np.arange(1001.0)), 1001, 20)
    assert found == pytest.approx((500, 5, 995), abs=2)


def test_draws_are_paired_and_skip_failed_trials():
    values = np.random.default_rng(1).exponential(size=100)
    values[::7] = np.nan
    ratio = resampled(lambda sample: sample.mean(3 * values) / sample.mean(values), 100, 40)
    assert ratio == pytest.approx((3, 3, 3))
    assert resampled(lambda sample: sample.mean(0 * values + 2), 100, 40) == pytest.approx(
        (2, 2, 2)
    )


@pytest.mark.parametrize(("clump", "ours"), [(1, 10_000), (4, 10_000), (1, 50_000)])
def test_a_counts_range_holds_a_second_experiment_99_times_in_100(clump, ours):
    random = np.random.default_rng(2)
    first, second = random.poisson(0.03 * ours, 4000), random.poisson(300, 4000)
    ranges = np.array([counted(clump * n, clump * np.sqrt(n), ours, 10_000) for n in first])
    inside = (ranges[:, 1] <= clump * second) & (clump * second <= ranges[:, 2])
    assert inside.mean() == pytest.approx(0.99, abs=0.005)


def test_no_errors_leave_room_for_a_few():
    assert counted(0, 0.0, 1000, 1000) == (0, 0, stats.nbinom(0.5, 0.5).ppf(0.995))


def test_the_printed_numbers_agree_with_each_other():
    numbers = pd.DataFrame(printed_numbers()).set_index(["table", "row", "column"]).sort_index()
    for row in "10 dB, w/", "10 dB, w/o", "15 dB, w/", "15 dB, w/o":
        total, average = (numbers.loc["IV", f"{row}, {name}"] for name in ("total", "average"))
        assert total.value["System"] == total.value.drop("System").sum()
        bits = total.channels * np.where(total.index == "System", 12, 2)
        assert (abs(total.value / bits - average.value) <= 1.001 * average.rounding).all()
    assert numbers.rounding["II", "Max-SINR w/, 1e-6", "20 dB"] == 0.05


YES, OTHER, NO = "reproduced", "reproduced under another reading", "not reproduced"


@pytest.mark.parametrize(
    ("fits", "expected"),
    [
        ({"as stated": "1111", "b": "1111"}, [YES] * 4),
        ({"as stated": "1110", "b": "1111"}, [YES, YES, YES, OTHER]),
        # Readings are not mixed to fit, and neither a minority nor a probe earns a verdict.
        ({"as stated": "1110", "b": "0111"}, [YES, YES, YES, NO]),
        ({"as stated": "0000", "b": "1110", "c": "0001"}, [OTHER, OTHER, OTHER, NO]),
        ({"as stated": "1000", "b": "0110"}, [YES, NO, NO, NO]),
        ({"as stated": "0000", "probe": "1111"}, [NO] * 4),
        # A stated reading that mostly fails gets no credit for a lucky hit.
        ({"as stated": "0001", "b": "1111"}, [OTHER] * 4),
    ],
)
def test_one_reading_must_serve_a_whole_group(fits, expected):
    tried = pd.DataFrame(
        {"row": f"A, {n // 2}", "column": n % 2, "reading": reading, "fits": fit == "1"}
        for n in range(4)
        for reading, fit in ((reading, pattern[n]) for reading, pattern in fits.items())
    )
    tried = tried.assign(table="I", paper=0, ours=0, low=0, high=0, probe=tried.reading == "probe")
    assert list(verdicts(tried).verdict) == expected


def test_one_trials_iterations_are_counted_apart_and_carry_no_reading():
    columns = ["0 dB", "10 dB", "Iter.", "Conv."]
    fits = {"as stated": "0010", "b": "1011"}
    tried = pd.DataFrame(
        {"column": column, "reading": reading, "fits": fit == "1"}
        for reading, pattern in fits.items()
        for column, fit in zip(columns, pattern, strict=True)
    )
    tried = tried.assign(table="II", row="A", paper=0, ours=0, low=0, high=0, probe=False)
    assert list(verdicts(tried).verdict) == [NO, NO, "too wide to test", NO]


def test_a_ratios_interval_holds_the_true_ratio_95_times_in_100():
    random = np.random.default_rng(3)
    quality = random.exponential(size=(1000, 500))
    tops, bottoms = random.poisson(3 * quality), random.poisson(2 * quality)
    found = [mean_of("", linearised_ratio(*pair)) for pair in zip(tops, bottoms, strict=True)]
    assert found[0].estimate == pytest.approx(tops[0].sum() / bottoms[0].sum())
    assert np.mean([x.low < 1.5 < x.high for x in found]) == pytest.approx(0.95, abs=0.025)


def test_a_claim_needs_its_whole_interval_on_one_side():
    def check(low, high):
        return Claim("", (low + high) / 2, low, high, 10, least=0, most=1)

    good, wide, bad = check(0.1, 0.9), check(-0.1, 0.5), check(1.1, 2)
    assert verdict_of([good, good]) == "supported"
    assert verdict_of([good, wide]) == "inconclusive"
    assert verdict_of([good, wide, bad]) == "contradicted"
    assert mean_of("", np.array([5.0])).verdict == "inconclusive"


def test_linear_convergence_is_told_from_quadratic():
    assert LastRound(0.8 ** np.arange(99), 0, 0).rates() == pytest.approx((0.8, 0.8, 0.8))
    _, early, late = LastRound(0.99 ** (2.0 ** np.arange(14)), 0, 0).rates()
    assert late < early - 0.5
