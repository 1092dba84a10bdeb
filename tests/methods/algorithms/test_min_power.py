"""The least power for an SINR target, against closed forms and general solvers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fairstream as fs
from reference.least_power import least_power
from studies import run_methods

TWO_CELLS = "(4x(1,1)^2)(2x1,1)"


def of_rows(rows, target_db=10, snr_db=30):
    H = np.array(rows, complex)[None, :, None, None]
    system = f"({H.shape[-1]}x(1,1)^{len(rows)})"
    options = {"algorithm": f"min_power(target_db={target_db})", "snr_db": snr_db}
    return fs.beamform(H, fs.draw(system, 1)[1], system=system, **options)


@pytest.mark.parametrize(
    ("rows", "power"),
    [
        ([[1, 0], [0.5**0.5, 0.5**0.5]], 2 * (9 + 101**0.5)),
        ([[1, 1j, 0], [1, 1, 1], [0.5, -0.5j, 1]], 77.213135),
    ],
)
def test_known_powers_and_the_budget_that_they_need(rows, power):
    enough, too_little = (of_rows(rows, snr_db=10 * np.log10(power * x)) for x in (1.001, 0.999))
    assert enough.powers.sum() == pytest.approx(power, rel=1e-7) and enough.converged[0]
    assert np.isnan(too_little.powers).all() and not too_little.converged[0]


@pytest.mark.parametrize("snr_db", [10, 150])
def test_users_in_one_place_can_share_only_a_target_below_0_db(snr_db):
    target = 10**-0.3
    powers = of_rows([[1, 0], [1, 0]], -3, snr_db).powers
    assert_allclose(powers, target / (1 - target))
    assert not of_rows([[1, 0], [1, 0]], 3, snr_db).converged[0]
    assert not of_rows([[1, 0], [0, 0]], -3, snr_db).converged[0]


def test_limits_for_each_antenna_against_cvxpy():
    """The values are from CVXPY with Clarabel. A limit binds in the first and the last trial."""
    H, U0 = fs.draw(system := "(8x(1,1)^4)^1", 6)
    options = {"algorithm": "min_power(target_db=10)", "system": system, "sites": "antennas"}
    design = fs.beamform(H, U0, snr_db=10.5, **options)
    expected = [8.556639, 5.870685, 6.630677, 5.037256, np.nan, 9.819609]
    assert_allclose(design.powers.sum((1, 2)), expected, rtol=2e-6)
    assert_array_equal(design.converged, np.isfinite(expected))
    assert_allclose(fs.sinr(H, design)[design.converged], 10)
    assert np.nanmax((abs(design.F) ** 2).sum((1, 3))) <= 10**1.05 / 8 * (1 + 1e-12)


@pytest.mark.parametrize("sites", [1, "antennas"])
def test_several_transmitters_against_a_general_solver(sites):
    H, U0 = fs.draw(TWO_CELLS, 20)
    options = {"algorithm": "min_power(target_db=3)", "system": TWO_CELLS, "sites": sites}
    design, free = (fs.beamform(H, U0, snr_db=x, budget_db=[0, -5], **options) for x in (8, 60))
    terms = design.system.transmitter, design.setting.site_budgets, 3
    expected = [(abs(least_power(h[:, :, 0], *terms)) ** 2).sum() for h in H]
    power = design.powers.sum((1, 2))
    assert_allclose(power, expected, rtol=1e-5)
    assert np.isnan(power).any() and (power > 1.001 * free.powers.sum((1, 2))).any()


def test_a_trial_depends_on_no_other():
    fs.check("min_power(target_db=0)", system="(8x(1,1)^4)^1")


def test_a_study_counts_the_trials_that_fail(tmp_path):
    keys = {"system": "(8x(1,1)^4)^1", "snr_db": 9, "algorithm": "min_power(target_db=10)"}
    trials = run_methods(tmp_path, "", **keys).table("trials")
    assert 0 < trials.failed.sum() < len(trials)
    assert_allclose(trials.sum_rate[~trials.failed], 4 * np.log2(11))


def test_users_with_several_antennas_are_refused():
    H, U0 = fs.draw("(2x2,1)^3", 1)
    with pytest.raises(fs.FairstreamError, match="min_power needs users with one antenna"):
        fs.beamform(H, U0, algorithm="min_power(target_db=0)", snr_db=10)
