"""Channels with directions: local scattering, multipath, and what a layout says of them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fairstream as fs
from numerics import error_covariance

LAWS = {
    "gaussian": stats.norm(),
    "laplace": stats.laplace(scale=0.5**0.5),
    "uniform": stats.uniform(-(3**0.5), 2 * 3**0.5),
}


@fs.layout
def fixed(draw, *, angle: float = 30, gain_db: float = 0):
    links = np.ones((len(draw.trials), draw.system.K, draw.system.C))
    places = {
        "transmitters": draw.uniform(draw.system.C, 2),
        "users": draw.uniform(draw.system.K, 2),
    }
    return places | {"angle_deg": angle * links, "path_gain_db": gain_db * links}


def stated(antennas, model, layout=fixed):
    """E hᴴh, as the errors of a useless estimate have it."""
    channel = {"model": model, "layout": layout, "csi_error": 1}
    problem = fs.problem(f"({antennas}x1,1)", 1, snr_db=0, channel=channel)
    return error_covariance(problem)[0, 0, 0, 0, :, 0].conj()


@pytest.mark.parametrize(
    ("law", "first"),
    [
        ("gaussian", 0.016754 + 0.895734j),
        ("laplace", 0.012428 + 0.902554j),
        ("uniform", 0.019266 + 0.892500j),
    ],
)
def test_the_covariance_of_local_scattering_is_its_integral(law, first):
    R = stated(12, f"local_scattering(law={law})")
    deviations = np.linspace(*LAWS[law].interval(1 - 1e-12), 200_001)
    a = np.exp(1j * np.pi * np.outer(range(12), np.sin(np.radians(30 + 10 * deviations))))
    assert_allclose(R[:, 0], np.trapezoid(a * LAWS[law].pdf(deviations), deviations), atol=1e-7)
    assert R[1, 0] == pytest.approx(first, abs=1e-6)


def test_without_spread_a_large_array_sees_a_plane_wave():
    a = np.exp(1j * np.pi * np.arange(128) * np.sin(np.radians(80)))
    model, layout = "local_scattering(spread_deg=0)", fixed.using(angle=80)
    assert_allclose(stated(128, model, layout), np.outer(a, a.conj()), atol=1e-11)
    h = fs.draw("(128x1,1)", 1, channel={"model": model, "layout": layout})[0].ravel()
    assert_allclose(h, h[0] * a.conj(), atol=1e-4)


def test_local_scattering_draws_what_it_states():
    layout, count = fixed.using(gain_db=6), 40_000
    H = fs.draw("(4x2,1)", count, channel={"model": "local_scattering", "layout": layout})[0]
    rows = H[:, 0, 0].reshape(count, 8)
    expected = np.kron(np.eye(2), stated(4, "local_scattering", layout))
    assert expected[0, 0] == pytest.approx(10**0.6)
    assert_allclose(rows.conj().T @ rows / count, expected, atol=4.5 * 10**0.6 / count**0.5)


def test_multipath_has_the_known_capacity_and_keeps_its_angles_in_a_trial():
    H = fs.draw("(16x4,4)", 20_000, channel={"model": "multipath"})[0][:, 0, 0]
    rates = np.linalg.slogdet(np.eye(4) + 10 / 16 * H @ H.conj().mT).logabsdet / np.log(2)
    assert abs(rates.mean() - 8.065) < 4 * stats.sem(rates)
    H = fs.draw("(16x4,4)", 2, channel={"model": "multipath"}, samples=9)[0]
    assert [np.linalg.matrix_rank(H.reshape(trials, -1, 16)[0]) for trials in (2, 1)] == [3, 6]


@pytest.mark.parametrize(("system", "layout"), [("(2x1,1)^3", "pairs"), ("(2x1,1)^7", "cells")])
def test_angles_follow_the_positions_and_the_wrapping(system, layout):
    channel = {"layout": layout, "model": "local_scattering"}
    side = fs.problem(system, 20, snr_db=0, channel=channel).side
    distances = (10**1.53 * side["gains"]) ** (-1 / 3.76)
    users, transmitters = (side[f"{x}_positions"] @ [1, 1j] for x in ("user", "transmitter"))
    seen_at = transmitters[:, None] + distances * np.exp(1j * np.radians(side["angle_deg"]))
    shifts = set(abs(seen_at - users[:, :, None]).round(3).ravel())
    assert shifts == ({0, round(500 * 7**0.5, 3)} if layout == "cells" else {0})


def test_without_a_layout_angles_are_uniform_and_your_model_reads_them():
    @fs.channel
    def beam(draw):
        phases = np.pi * np.sin(np.radians(draw.side["angle_deg"]))[..., None, None]
        return draw.normal(1, 1, 1, 1, by_trial=True) * np.exp(-1j * phases * np.arange(2))

    angles = fs.problem("(2x1,1)", 2000, snr_db=0, channel={"model": "local_scattering"}).side
    assert stats.kstest(angles["angle_deg"].ravel(), stats.uniform(-90, 180).cdf).pvalue > 1e-3
    H = fs.draw("(2x1,1)", 5, channel={"model": beam}, samples=2)[0].reshape(5, 2, 2)
    assert_array_equal(H[:, 0], H[:, 1])
    expected = np.exp(-1j * np.pi * np.sin(np.radians(angles["angle_deg"][:5].ravel())))
    assert_allclose(H[:, 0, 1] / H[:, 0, 0], expected)


@pytest.mark.parametrize("key", [{"tx_correlation": 0.9}, {"rician_k": 10}, {"model": "multipath"}])
def test_sites_that_stand_apart_are_separate_arrays(key):
    channel = key | {"layout": "scattered", "sites": 2}
    problem = fs.problem("(6x1,1)", 4000, snr_db=0, channel=channel)
    fading = problem.H[:, 0, 0, 0] / np.sqrt(problem.side["gains"][:, 0, 0]).repeat(3, -1)
    # Within an array the phase steps are alike, and across two they are independent.
    steps = np.sign(fading[:, 1:] * fading[:, :-1].conj())
    alike = abs((steps[:, :1] * steps.conj()).mean(0))
    assert alike[1] > 0.3 and alike[2] < 0.07
    if "tx_correlation" not in key:  # two independent angles give J₀(π)² = 0.09
        assert alike[3] < 0.16


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ({"model": "local_scattering", "tx_correlation": 0.5}, "has its own correlation"),
        ({"model": "multipath", "rx_correlation": 0.5}, "has its own correlation"),
        ({"layout": fixed, "path_loss": "itu1411"}, "gives path_gain_db, so it cannot go with"),
        ({"layout": fs.layout(lambda draw: {"user": 0})}, "unknown key 'user'. Did you mean"),
    ],
)
def test_keys_that_contradict_each_other_are_refused(channel, message):
    with pytest.raises(fs.FairstreamError, match=message):
        fs.draw("(2x2,1)", 2, channel=channel)
