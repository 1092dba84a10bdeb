"""Ranks and ties."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import fairstream as fs
from fairstream.results.statistics import Observations, difference, mean, standings
from fairstream.storage import tables
from studies import SMALL, run_in_process

STUDY = """
experiments:
  e:
    system: (4x4,2)^3
    snr_db: [0, 10]
    trials: 300
    algorithm: [dia, max_sinr, max_sinr_modified]
    stop: iter=8
    ber: {symbols: 4}
    shard_trials: 100
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:  # so that a row spans several row groups
        patch.setattr(tables, "_ROW_GROUP_VALUES", 1)
        return run_in_process(STUDY, tmp_path_factory.mktemp("rank"))


def test_a_difference_by_rounding_is_a_tie_and_a_real_one_is_a_paired_t_test(results):
    ranks = results.rank("sum_rate", snr_db=10).set_index("algorithm")
    assert ranks.tied.to_dict() == {"max_sinr": True, "max_sinr_modified": True, "dia": False}
    assert list(ranks["rank"]) == [1, 2, 3]
    rates = (results.table("trials", snr_db=10, algorithm=x).sum_rate for x in ranks.index[[2, 0]])
    test, last = stats.ttest_rel(*rates), ranks.loc["dia"]
    assert (last.low, last.high) == pytest.approx(test.confidence_interval())
    assert last.p == pytest.approx(test.pvalue, rel=1e-6, abs=0)


def test_a_steady_difference_in_the_last_bits_is_a_tie():
    values = np.random.default_rng(0).uniform(1, 2, 1000)
    assert tied([values, values * (1 + 1e-14)]) == [True, True]
    assert tied([values, values + 1e-6]) == [True, False]


def test_the_best_end_follows_the_metric(results):
    ranks = results.rank("ber")
    assert len(ranks) == 6
    for _, point in ranks.groupby("snr_db"):
        assert point.ber.is_monotonic_increasing
        np.testing.assert_allclose(point.difference, point.ber - point.ber.min(), atol=1e-15)
    worst = results.rank("sum_rate", by=["algorithm", "snr_db"], best="low").iloc[0]
    assert (worst.algorithm, worst.snr_db) == ("dia", 0)


def tied(samples):
    rows = [{"y": x.mean(), "sample": Observations(x[:, None], mean)} for x in samples]
    found = standings(rows, lambda a, b: difference(a["sample"], b["sample"]), "high")
    return [row["tied"] for row in found]


def test_two_equals_are_told_apart_one_time_in_twenty():
    random, runs = np.random.default_rng(0), 2000
    draws = (random.normal(size=40) + random.normal(size=(2, 40)) for _ in range(runs))
    wrong = sum(not all(tied(each)) for each in draws)
    least, most = stats.binom.interval(0.999, runs, 0.05)
    assert least <= wrong <= most


def holm_by_scipy(samples):
    """Whether each, from the best down, is tied with the best: by all pairs' adjusted p-values."""
    ordered = sorted(samples, key=lambda x: -x.mean())
    p = np.array([stats.ttest_rel(a, b).pvalue for a, b in combinations(ordered, 2)])
    order = np.argsort(p)
    adjusted = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))[np.argsort(order)]
    return [True, *(adjusted[: len(samples) - 1] > 0.05)]


def test_ties_are_holms_over_all_pairs():
    random, beyond_bonferroni = np.random.default_rng(0), 0
    for _ in range(150):
        samples = list(random.normal(size=(5, 50)) + random.uniform(0, 2.5, (5, 1)))
        assert tied(samples) == holm_by_scipy(samples)
        best = max(samples, key=np.mean)
        beaten = sum(stats.ttest_rel(best, x).pvalue <= 0.005 for x in samples if x is not best)
        beyond_bonferroni += tied(samples).count(False) > beaten
    assert beyond_bonferroni  # or these cases could not tell the two apart


def test_refusals_say_what_to_do(results, tmp_path):
    with pytest.raises(fs.FairstreamError, match="Did you mean 'sum_rate'"):
        results.rank("sumrate")
    with pytest.raises(fs.FairstreamError, match="unknown key 'colour'"):
        results.rank("sum_rate", by="colour")
    bare = run_in_process(SMALL + "    save_trials: false\n", tmp_path)
    with pytest.raises(fs.FairstreamError, match="needs save_trials: true"):
        bare.rank("sum_rate")
    with pytest.raises(fs.FairstreamError, match="needs ber: true"):
        bare.rank("ber")
