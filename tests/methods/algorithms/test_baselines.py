"""Baselines, budgets and weights, against closed forms and figures from a separate NumPy model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import exp1
from scipy.stats import kstest

import fairstream as fs
from numerics import UNEQUAL_CELLS, assert_mean, assert_positive_mean, designed
from reference.power_control import wmmse_powers

BASE_STATION = "(4x(1,1)^4)^1"


@pytest.mark.parametrize(
    ("system", "snr_db", "algorithm", "rate", "doubt"),
    [
        (BASE_STATION, 10, "zf", 4 * np.exp(0.4) * exp1(0.4) / np.log(2), 0),
        (BASE_STATION, 10, "eigen", 4.76, 0.005),
        (BASE_STATION, 10, "rzf", 8.46, 0.005),
        (BASE_STATION, 10, "wmmse(start=eigen)", 9.8, 0.05),
        ("(1x1,1)^10", 0, "wmmse", 2.82, 0.024),
        ("(1x1,1)^20", 0, "wmmse", 3.68, 0.024),
        ("(1x1,1)^30", 0, "wmmse", 4.17, 0.024),
    ],
)
def test_known_sum_rates(system, snr_db, algorithm, rate, doubt):
    assert_mean(fs.sum_rate(*designed(system, algorithm, snr_db, "iter=100", 4000)), rate, doubt)


def test_wmmse_on_single_antennas_is_the_usual_power_control():
    H, design = designed("(1x1,1)^10", "wmmse", 20, "iter=30")
    expected = wmmse_powers(abs(H[..., 0, 0]) ** 2, 100, 30)
    assert_allclose(design.powers[..., 0], expected, atol=1e-9)


def test_zf_of_all_users_leaves_no_interference():
    H, design = designed("(8x(2,2)(1,1))(8x2,1)", "zf(scope=all)")
    assert fs.leakage(H, design).max() < 1e-24


def test_random_powers_spends_a_uniform_share_of_each_budget():
    design = designed(UNEQUAL_CELLS, "random_powers", 0, trials=2000)[1]
    shares = design.system.by_transmitter(design.powers.sum(-1))
    assert kstest(shares.ravel(), "uniform").pvalue > 1e-4
    assert_mean((shares[:, 0] - 0.5) * (shares[:, 1] - 0.5), 0)


@pytest.mark.parametrize("snr_db", [0, 30])
def test_wmmse_never_lowers_the_weighted_sum_rate(snr_db):
    weights, (H, U0) = np.arange(1, 7), fs.draw(UNEQUAL_CELLS, trials=40)
    options = {
        "algorithm": "wmmse",
        "snr_db": snr_db,
        "system": UNEQUAL_CELLS,
        "budget_db": [0, -3, 2],
    }
    designs = [fs.beamform(H, U0, **options, weights=weights, stop=f"iter={n}") for n in range(40)]
    rates = [fs.user_rates(H, design) @ weights for design in designs]
    assert np.diff(rates, axis=0).min() > -1e-9
    unweighted = fs.beamform(H, U0, **options, stop="iter=39")
    assert_positive_mean(rates[-1] - fs.user_rates(H, unweighted) @ weights)


@pytest.mark.parametrize("algorithm", ["closed_form", "gauss_newton"])
def test_what_has_no_meaning_on_shared_transmitters_says_so(algorithm):
    with pytest.raises(fs.FairstreamError, match=r"a transmitter (for )?each"):
        designed(BASE_STATION, algorithm)


@pytest.mark.parametrize("algorithm", ["rzf", "slnr", "zf", "zf(scope=all)"])
def test_one_inverse_for_many_users_gives_what_the_lanes_give(algorithm, monkeypatch):
    system = "(26x(1,1)^12)^2"
    H, U0 = fs.draw(system, trials=4)
    H[1, 3], H[2, 5] = H[1, 2], 0  # two users in one place, and one out of reach
    options = {"algorithm": algorithm, "snr_db": 30, "system": system, "budget_db": [0, -10]}
    quick = fs.beamform(H, U0, **options)
    monkeypatch.setattr("fairstream.methods.algorithms.slnr._is_faster", lambda *_: False)
    np.testing.assert_allclose(quick.F, fs.beamform(H, U0, **options).F, atol=1e-9)
