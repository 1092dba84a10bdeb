"""Very strong and very weak links, and the split of a path loss between H and the power."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fairstream as fs
from numerics import SQUARE, designed


def precise_rates(H, F, transmitter):
    def log2_det(k, users):
        heard = [mpmath.matrix(H[k, transmitter[j]]) * mpmath.matrix(F[j]) for j in users]
        covariance = sum((X * X.H for X in heard), mpmath.eye(H.shape[2]))
        return mpmath.log(mpmath.det(covariance).real, 2)

    with mpmath.workdps(60):
        everyone = set(range(len(F)))
        return [float(log2_det(k, everyone) - log2_det(k, everyone - {k})) for k in range(len(F))]


@pytest.mark.parametrize("algorithm", ["random", "max_sinr", "wmmse", "slnr"])
@pytest.mark.parametrize("system", ["(1x1,1)^10", "(4x4,1)^3", SQUARE, "(6x(2,2)^2)^2"])
def test_links_that_span_150_db_agree_with_60_digits(system, algorithm):
    H, U0 = fs.draw(system, trials=4)
    decibels = np.random.default_rng(0).uniform(0, 150, H.shape[:3])
    decibels[:, 0, :2] = [[0, 150], [150, 0]] * 2
    H = H * 10 ** (decibels[..., None, None] / 20)
    design = fs.beamform(H, U0, algorithm=algorithm, snr_db=0, stop="iter=10", system=system)
    expected = [
        precise_rates(*trial, design.system.transmitter) for trial in zip(H, design.F, strict=True)
    ]
    assert_allclose(fs.user_rates(H, design), expected, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("gain_db", [-160, -100, 40])
@pytest.mark.parametrize(("algorithm", "stop"), [("dia", "leakage=1e-6"), ("wmmse", "rate=1e-2")])
def test_a_path_loss_may_stand_in_the_channels_or_in_the_power(gain_db, algorithm, stop):
    def outcome(gain_db):
        H, U0 = fs.draw(SQUARE, trials=11)
        H = H * 10 ** (gain_db / 20)
        design = fs.beamform(H, U0, algorithm=algorithm, snr_db=20 - gain_db, stop=stop)
        fair = fs.equalize(H, design, rule="dpca")
        assert fair.fairness_converged.all()
        return design.iterations, fs.sum_rate(H, design), fs.sum_rate(H, fair)

    (iterations, *rates), (expected_iterations, *expected) = outcome(gain_db), outcome(0)
    assert_array_equal(iterations, expected_iterations)
    assert_allclose(rates, expected, rtol=1e-6)


def test_a_stream_that_is_heard_lives_however_little_power_it_has():
    one = np.ones((1, 1, 1, 1))
    design = fs.Design(one, one, 100 * one[0], snr_db=120)
    assert fs.sinr(one[None], design).item() == 100


def test_a_design_above_its_budget_warns():
    H, design = designed()
    with pytest.warns(UserWarning, match="transmitter 1 spends 20, above its budget of 10"):
        fs.Design(design.precoders, design.receivers, 2 * design.powers, snr_db=10)
    with pytest.warns(UserWarning, match="above its budget"):
        fs.Design.of(H, 2 * design.F, snr_db=10)
