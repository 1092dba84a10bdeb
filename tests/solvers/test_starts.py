"""Several starts: each has its own random numbers, and the method's own aim chooses among them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fairstream as fs
import reference
from numerics import SQUARE
from reference.beamforming import aim, scene_of
from studies import run_methods


def test_each_start_has_its_own_random_numbers():
    drawn = []

    @fs.algorithm
    def noting(problem):
        drawn.append(problem.uniform(1))
        return problem.start

    H, starts = fs.draw("(2x2,1)^3", 4, starts=3)
    fs.beamform(H, starts, algorithm=noting, snr_db=10)
    assert len(np.unique(drawn)) == 3 * 4


def test_wmmse_chooses_its_start_by_the_weighted_rate():
    H, starts = fs.draw("(2x2,1)^3", 40, starts=4)
    weights = [1, 1, 6]

    def rates(U0):
        design = fs.beamform(H, U0, algorithm="wmmse", snr_db=20, stop="iter=3", weights=weights)
        return fs.user_rates(H, design)

    each = np.array([rates(U0) for U0 in starts])
    best = (each @ weights).argmax(0)
    assert (best != each.sum(2).argmax(0)).any()
    assert_array_equal(rates(starts), each[best, np.arange(40)])


WITH_OBJECTIVE = "proportional", "min_max_mse", "min_sum_mse", "cca"
TERMS = {"snr_db": 20, "weights": [1, 2, 3]}


def own_aim(H, U0, algorithm, stop):
    design = fs.beamform(H, U0, algorithm=algorithm, stop=stop, **TERMS)
    return aim(algorithm, scene_of(H, 2, **TERMS), design), design.objective


@pytest.mark.parametrize("algorithm", WITH_OBJECTIVE)
def test_starts_are_chosen_by_the_algorithms_own_aim(algorithm):
    H, starts = fs.draw(SQUARE, 11, starts=4)
    each = [own_aim(H, U0, algorithm, "iter=3")[0] for U0 in starts]
    reached, reported = own_aim(H, starts, algorithm, "iter=3")
    assert_allclose(reached, np.max(each, axis=0), rtol=1e-9)
    assert_allclose(reported, reached, rtol=1e-9)


@pytest.mark.parametrize("algorithm", WITH_OBJECTIVE)
def test_the_best_iterate_is_chosen_by_the_algorithms_own_aim(algorithm):
    H, U0 = fs.draw(SQUARE, 11, channel={"cross_gain_db": 20})
    each = [own_aim(H, U0, algorithm, f"iter={n}")[0] for n in range(21)]
    reached, reported = own_aim(H, U0, algorithm, "best(iter=20)")
    assert_allclose(reached, np.max(each, axis=0), rtol=1e-9)
    assert_allclose(reported, reached, rtol=1e-9)


def test_the_objective_belongs_to_the_iterate_that_another_value_chose():
    H, U0 = fs.draw(SQUARE, 11, channel={"cross_gain_db": 20})
    assert_allclose(*own_aim(H, U0, "min_max_mse", "best(rate=1e-2)"), rtol=1e-9)


def test_the_objective_is_a_column_a_trace_and_a_stop(tmp_path):
    keys = {"system": SQUARE, "algorithm": "proportional", "stop": "objective=1e-2", "trace": 1}
    results = run_methods(tmp_path, "", **keys)
    trace = results.traces.objective.to_numpy()
    steps = abs(np.diff(trace))
    assert steps[-1] <= 1e-2 < steps[:-1].min()
    assert results.table("trials").sort_values("trial").objective.iloc[0] == trace[-1]


@pytest.mark.parametrize("system", ["(1x1,1)^10", "(1x(1,1)^3)^2"])
def test_further_starts_differ_for_single_antennas(system):
    H, starts = fs.draw(system, 60, starts=6)
    options = {"algorithm": "wmmse", "snr_db": 20, "stop": "iter=30"}
    one, many = (fs.beamform(H, U0, system=system, **options) for U0 in (starts[0], starts))
    gain = fs.sum_rate(H, many) - fs.sum_rate(H, one)
    assert gain.min() >= 0 and gain.max() > 0.1
    expected = reference.beamform(H, starts, transmitter=one.system.transmitter, **options)
    assert_allclose(fs.sum_rate(H, many), reference.sum_rate(H, expected), rtol=1e-8)


def test_random_stays_full_power_with_several_starts():
    H, starts = fs.draw("(1x1,1)^10", 5, starts=3)
    assert_allclose(fs.beamform(H, starts, algorithm="random", snr_db=10).powers, 10)
