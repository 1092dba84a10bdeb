"""Positions, path loss, shadowing, dBm, budgets and weights, as a study has them."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kstest

import fairstream as fs
from fairstream.channels.forms import place
from fairstream.model.problem import Draw
from fairstream.model.system import System
from fairstream.plugins.catalogue import resolve
from numerics import assert_mean
from studies import run_in_process

CELLS = "(4x(2,1)^2)^7"


def placed(layout, system, trials=2000):
    return place(resolve("layout", layout), Draw(System.parse(system), 1, 0, trials))


def run(folder, **keys):
    keys = {"system": CELLS, "snr_db": 10, "trials": 20, "algorithm": "rzf"} | keys
    lines = "".join(f"    {key}: {value}\n" for key, value in keys.items() if value is not None)
    return run_in_process(f"experiments:\n  e:\n{lines}", folder)


def assert_distributed(samples, *distribution):
    assert kstest(np.ravel(samples), *distribution).pvalue > 1e-4


def test_pairs_are_uniform_and_inside():
    transmitters, users, *_ = placed("pairs", "(1x1,1)^10")
    assert_distributed(transmitters, "uniform", (0, 1000))
    assert users.min() >= 0 and users.max() <= 1000
    far_from_edges = (abs(transmitters - 500) < 435).all(-1)
    offsets = (users - transmitters)[far_from_edges] @ [1, 1j]
    assert_distributed(abs(offsets), "uniform", (2, 63))
    assert_distributed(np.angle(offsets), "uniform", (-np.pi, 2 * np.pi))


@pytest.mark.parametrize("cells", [7, 19])
def test_users_are_uniform_in_their_hexagon_and_wrapping_makes_all_cells_alike(cells):
    distances = placed("cells", f"(1x1,1)^{cells}").distances
    own = np.diagonal(distances, axis1=1, axis2=2)
    assert own.min() >= 35 and (own == distances.min(2)).all()
    area, moment = np.sqrt(3) / 2 * 500**2, 5 * np.sqrt(3) / 72 * 500**4
    assert_mean((own**2).ravel(), (moment - np.pi * 35**4 / 2) / (area - np.pi * 35**2))
    sums = distances.sum(2)
    assert_mean(sums, sums.mean())


def test_path_losses_at_known_distances():
    assert_allclose(resolve("path_loss", "log_distance")(np.array([1000.0])), 128.1)
    wavelength = 299792458 / 2.4e9
    at_break = 6 - 20 * np.log10(wavelength**2 / (18 * np.pi))
    found = resolve("path_loss", "itu1411")(9 / wavelength * np.array([0.1, 1, 10]))
    assert_allclose(found, at_break + np.array([-20, 0, 40]))


def test_shadowing_is_log_normal_by_link_and_multiplies_the_fading():
    channel = {"shadowing_db": 8, "direct_gain_db": 2.5}
    H, fading = (fs.draw(CELLS, 200, channel=each)[0] for each in (channel, None))
    decibels = 20 * np.log10(abs(H / fading))
    assert np.ptp(decibels, axis=(3, 4)).max() < 1e-9
    shadows = decibels[..., 0, 0] - 2.5 * System.parse(CELLS).direct_mask
    assert_distributed(shadows, "norm", (0, 8))
    assert_mean((shadows[:, 0] * shadows[:, 1]).ravel(), 0)


def test_a_study_in_dbm_with_budgets_weights_and_positions(tmp_path):
    terms = {"budget_db": [0, -3, 0, 0, 0, 0, 3], "weights": [2, 1] * 7}
    results = run(
        tmp_path,
        snr_db=None,
        power_dbm=[30, 46],
        noise_dbm="{density: -174, bandwidth_hz: 1e7, figure_db: 9}",
        algorithm="[rzf, eigen]",
        channel="{layout: cells}",
        **terms,
    )
    assert_allclose(results.summary.snr_db, results.summary.power_dbm + 95)
    assert results.jobs.inputs_digest.nunique() == 1
    H, U0 = fs.draw(CELLS, 20, channel={"layout": "cells"})
    assert_array_equal(results.inputs("e", trials=range(20))[0], H)
    with h5py.File(next(results.path.glob("inputs/*/*.h5"))) as file:
        assert_array_equal(file["user_positions"][:20], placed("cells", CELLS, 20).users)

    design = fs.beamform(H, U0, algorithm="rzf", snr_db=141, system=CELLS, **terms)
    rates, row = fs.user_rates(H, design), {"algorithm": "rzf", "snr_db": 141}
    trials = results.table("trials", **row)
    assert_allclose(results.table("user_trials", **row).rate, rates.ravel())
    assert_allclose(results.table("users", **row).power, design.powers.sum(-1).mean(0))
    assert_allclose(trials.weighted_sum_rate, rates @ terms["weights"])
    assert_allclose(trials.min_rate, rates.min(1))
    assert_allclose(trials.jain_rates, rates.sum(1) ** 2 / (14 * (rates**2).sum(1)))
    own = H[:, range(14), design.system.transmitter] @ design.F
    assert_allclose(
        trials.signal_power, (abs(np.vecdot(design.receivers, own, axis=2)) ** 2).sum((1, 2))
    )


def test_device_pairs_give_the_known_sum_rates():
    channel = {"layout": "pairs", "path_loss": "itu1411", "shadowing_db": 8, "direct_gain_db": 2.5}
    H, U0 = fs.draw("(1x1,1)^50", 1000, channel=channel)
    options = {"snr_db": 40 + 169 - 10 * np.log10(5e6), "stop": "iter=100"}
    for algorithm, rate in ("random", 144.6), ("wmmse", 200.0):
        assert_mean(fs.sum_rate(H, fs.beamform(H, U0, algorithm=algorithm, **options)), rate, 0.5)


@pytest.mark.parametrize("system", ["(1x1,1)^256", "(4x(1,1)^10)^19"])
def test_the_largest_promised_networks_run(system):
    H, U0 = fs.draw(system, 2)
    options = {"algorithm": "wmmse", "snr_db": 10, "system": system}
    first, later = (fs.sum_rate(H, fs.beamform(H, U0, **options, stop=f"iter={n}")) for n in (0, 5))
    assert (later > first).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"budget_db": [0, 1]}, ":7:.*budget_db needs 7 values"),
        ({"weights": [1] * 13 + [-1]}, ":7:.*weights"),
        (
            {"power_dbm": 30, "noise_dbm": -95},
            ":7:.*either snr_db, or power_dbm",
        ),
        ({"algorithm": "zf(scope=all)"}, ":6:.*too few antennas"),
    ],
)
def test_refusals_name_the_line_before_any_job(tmp_path, keys, message):
    with pytest.raises(fs.FairstreamError, match=message):
        run(tmp_path, **keys)
    assert not (tmp_path / "results").exists()


def test_starving_a_stream_does_not_look_fair(tmp_path):
    keys = {"system": "(4x4,2)^3", "trials": 200, "stop": "iter=300", "fairness": "[none, dpca]"}
    results = run(tmp_path, algorithm="[wmmse, max_sinr]", **keys)
    trials = results.table("trials", algorithm="wmmse", fairness="none")
    assert (trials.dead_streams > 0).any()
    assert_array_equal(trials.weakest_sinr, np.where(trials.dead_streams, 0, trials.min_sinr))
    summary = results.summary.set_index(["algorithm", "fairness"])
    assert summary.weakest_sinr["wmmse", "none"] < summary.weakest_sinr["max_sinr", "none"]
    assert summary.sinr_ratio["wmmse", "dpca"] == pytest.approx(1, abs=1e-5)
