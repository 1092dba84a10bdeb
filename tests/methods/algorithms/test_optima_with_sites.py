"""Algorithms reach their optima where each site has its own budget."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import fairstream as fs

BASE_STATION = "(8x(1,1)^4)^1"
# The highest least SINR in decibels, by bisection on the cone program with CVXPY and Clarabel.
MAX_MIN = [
    (BASE_STATION, "antennas", 40, [39.937, 41.918, 41.509]),
    ("(4x(1,1)^2)(2x1,1)", "antennas", 10, [7.099, 3.808, 3.116]),
    ("(6x(1,1)^4)^1", 3, 20, [16.651, 18.929, 12.344]),
]


def designed(algorithm, stop, system=BASE_STATION, sites="antennas", snr_db=40):
    H, U0 = fs.draw(system, 3)
    options = {"system": system, "sites": sites, "snr_db": snr_db, "stop": stop}
    design = fs.beamform(H, U0, algorithm=algorithm, **options)
    assert design.converged.all() and design.setting.loads(design.F).max() <= 1 + 1e-12
    return H, design


@pytest.mark.parametrize(("system", "sites", "snr_db", "optimum"), MAX_MIN)
def test_cca_reaches_the_max_min_optimum(system, sites, snr_db, optimum):
    H, design = designed("cca", "rate=1e-4", system, sites, snr_db)
    assert_allclose(10 * np.log10(fs.sinr(H, design).min((1, 2))), optimum, atol=2e-3)


def test_min_max_mse_reaches_it_too():
    H, design = designed("min_max_mse(start=zf)", "iter=300")
    assert_allclose(10 * np.log10(fs.sinr(H, design).min((1, 2))), MAX_MIN[0][-1], atol=0.05)


def test_the_rule_cca_gives_one_user_equal_gain_transmission():
    H, design = designed("eigen", None, "(6x1,1)", snr_db=10)
    fair = fs.equalize(H, design, rule="cca")
    assert_allclose(fs.sinr(H, fair).ravel(), 10 / 6 * abs(H).sum((1, 2, 3, 4)) ** 2, rtol=1e-5)


AIMS = {
    "wmmse": lambda sinr: np.log2(1 + sinr).sum(-1),
    "proportional": lambda sinr: np.exp(np.log(np.log2(1 + sinr)).mean(-1)),
    "min_sum_mse": lambda sinr: -np.log2((1 / (1 + sinr)).sum(-1)),
}


def by_bfgs(rows, budget, aim):
    """From zero-forcing, with every antenna at its budget."""

    def loss(x):
        F = x.view(complex).reshape(rows.T.shape)
        gains = abs(rows @ (F / np.linalg.norm(F, axis=1, keepdims=True))) ** 2 * budget / len(F)
        signal = gains.diagonal()
        return -aim(signal / (1 + gains.sum(1) - signal))

    return -minimize(loss, np.linalg.pinv(rows).ravel().view(float), options={"maxiter": 150}).fun


@pytest.mark.parametrize("algorithm", AIMS)
def test_mse_algorithms_reach_a_general_solvers_optimum_at_40_db(algorithm):
    aim = AIMS[algorithm]
    optimum = [by_bfgs(h[:, 0, 0], 1e4, aim) for h in fs.draw(BASE_STATION, 3)[0]]
    for start, stop in ("zf", "rate=1e-3"), ("zf", "iter=100"), ("rzf", "rate=1e-3"):
        H, design = designed(f"{algorithm}(start={start})", stop)
        assert_allclose(aim(fs.sinr(H, design)[..., 0]), optimum, rtol=2e-3)


def test_a_leap_is_taken_only_at_high_sinrs():
    for snr_db, is_same in (10, True), (40, False):
        F, plain = (
            designed(f"wmmse(leap={leap})", "iter=20", snr_db=snr_db)[1].F
            for leap in ("true", "false")
        )
        assert np.array_equal(F, plain) == is_same


@pytest.mark.parametrize("algorithm", ["max_sinr", "dia"])
def test_the_first_step_with_momentum_is_the_plain_one(algorithm):
    plain, quick = (
        designed(name, "iter=1", "(2x2,1)^3", snr_db=10)[1]
        for name in (algorithm, f"{algorithm}(momentum=true)")
    )
    assert_allclose(quick.F, plain.F, atol=1e-9)


def test_the_best_iterate_is_no_worse_than_the_last_after_the_final_balance():
    H, U0 = fs.draw("(4x4,2)^3", 200)
    options = {"algorithm": "max_sinr(power=balance)", "snr_db": 30, "sites": "antennas"}
    last, best = (fs.beamform(H, U0, stop=stop, **options) for stop in ("iter=4", "best(iter=4)"))
    assert (fs.sum_rate(H, best) >= fs.sum_rate(H, last)).all()
    assert_array_equal(best.iterations, 4)


def test_min_sum_mse_is_no_worse_than_its_usual_step_for_users_of_several_antennas():
    H, U0 = fs.draw("(4x4,2)^3", 20)
    default, usual = (
        fs.beamform(H, U0, algorithm=name, snr_db=40, stop="iter=300", sites=2).objective
        for name in ("min_sum_mse", "min_sum_mse(leap=false)")
    )
    assert default.mean() >= usual.mean()
