"""What a method says of its result reaches the tables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fairstream as fs
from fairstream.results.estimator import means
from studies import run_methods

SOURCE = """
@fs.algorithm
def shortcut(problem):
    if problem.system.K <= 3:
        return problem.start * 0.1
    while True:
        yield problem.start


@fs.algorithm
def projected(problem):
    yield problem.start
    yield problem.start
    return problem.start * 0.1


@fs.algorithm
def wrapped(problem):
    keys = {"snr_db": problem.snr_db, "stop": "rate=1e-12", "max_iterations": 3}
    return fs.beamform(problem.H, problem.start, algorithm="wmmse", **keys)


@fs.rule
def equalised(problem, design):
    return fs.equalize(problem.H, design, rule="dpca")


@fs.metric
def odd(problem, design):
    return np.ma.masked_where(problem.trials % 2 == 0, problem.trials)


@fs.algorithm
def masked(problem):
    return np.ma.masked_where(abs(problem.start) > 1, problem.start)


@fs.algorithm
def first(problem):
    return problem.start * problem.uniform(1, 1, 1)


@fs.algorithm
def second(problem):
    directions = problem.start / np.linalg.norm(problem.start, axis=2, keepdims=True)
    yield directions * problem.uniform(1, 1, 1)
"""


@pytest.mark.parametrize(("name", "iterations"), [("shortcut", 0), ("projected", 2)])
def test_what_a_generator_returns_is_its_result(tmp_path, name, iterations):
    row = run_methods(tmp_path, SOURCE, algorithm=f"mine.py:{name}").summary.iloc[0]
    assert (row.total_power, row.iterations) == pytest.approx((0.3, iterations))


def test_a_returned_design_keeps_its_status(tmp_path):
    keys = {"algorithm": "mine.py:wrapped", "fairness": "[dpca, mine.py:equalised]"}
    summary = run_methods(tmp_path, SOURCE, system="(4x4,2)^3", **keys).summary
    assert list(summary.iterations) == [3, 3] and not summary.converged.any()
    assert summary.fairness_rounds[0] == summary.fairness_rounds[1] > 1


def test_the_interval_of_a_masked_metric_counts_the_trials_with_a_value():
    @fs.metric
    def rare(problem, design):
        return np.ma.masked_where(problem.trials > 2, problem.trials**2)

    keys = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 50, "algorithm": "eigen"}
    results = fs.run({"experiments": {"e": keys | {"metrics": rare}}})
    [found] = means(results, results.summary, "rare", "summary").itertuples()
    expected = stats.ttest_1samp([0, 1, 4], 0).confidence_interval()
    assert (found.low, found.high) == pytest.approx(expected)


def test_a_masked_metric_is_null_where_it_is_masked(tmp_path):
    results = run_methods(tmp_path, SOURCE, algorithm="eigen", metrics="mine.py:odd")
    assert list(results.trials.odd.isna()) == [True, False] * 6
    assert results.summary.odd[0] == 6


def test_masked_precoders_are_refused(tmp_path):
    with pytest.raises(fs.FairstreamError, match=r"mine\.py:masked .* F has masked entries"):
        run_methods(tmp_path, SOURCE, algorithm="mine.py:masked")


def test_a_start_and_its_algorithm_draw_independent_numbers(tmp_path):
    algorithms = "[mine.py:first, mine.py:second(start=mine.py:first)]"
    trials = run_methods(tmp_path, SOURCE, algorithm=algorithms, trials=400).trials
    first, second = trials.total_power.to_numpy().reshape(2, -1)
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / 400**0.5


H, U0 = fs.draw("(2x2,1)^3", trials=20)
DESIGN = fs.beamform(H, U0, algorithm="max_sinr", snr_db=10, stop="iter=5")


def test_a_design_does_not_gain_power_from_long_columns():
    design = fs.Design(3 * DESIGN.precoders, DESIGN.receivers / 2, snr_db=10)
    assert_allclose(fs.sum_rate(H, design), fs.sum_rate(H, DESIGN))
    assert_allclose(np.linalg.norm(design.receivers, axis=2), 1)
    with pytest.raises(fs.FairstreamError, match="longer than 1"):
        fs.Design(3 * DESIGN.precoders, DESIGN.receivers, DESIGN.powers, snr_db=10)


def test_powers_that_stand_in_the_columns_are_reported():
    design = fs.Design(DESIGN.F, DESIGN.receivers, np.ones((20, 3, 1)), snr_db=10)
    assert_allclose(design.powers, 10)
    assert_allclose(design.F, DESIGN.F)


def test_a_start_without_a_solution_fails_only_its_own_trial():
    @fs.algorithm
    def idle(problem):
        yield problem.start

    H, U0 = fs.draw("(2x2,1)^3", 3)
    H[1, 0, 1] = 1
    design = fs.beamform(H, U0, algorithm=idle.using(start="closed_form"), snr_db=10, stop="iter=1")
    assert np.isnan(fs.sum_rate(H, design)).tolist() == [False, True, False]
