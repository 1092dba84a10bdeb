"""`tdma` and `interference_free` keep each site's budget."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fairstream as fs
from reference.sites import best_rate_alone


def metrics_of(folder, H, system, sites, snr_db):
    np.save(folder / "H.npy", H)
    channel = {"file": str(folder / "H.npy"), "axes": "trial rx tx N M", "sites": sites}
    keys = {"system": system, "snr_db": snr_db, "trials": len(H), "channel": channel}
    keys |= {"algorithm": "random", "metrics": ["tdma", "interference_free"]}
    return fs.run({"experiments": {"e": keys}}, results=folder / "results").trials


@pytest.mark.parametrize("sites", [2, 4])
def test_the_sites_add_their_amplitudes_at_a_single_antenna(tmp_path, sites):
    system, channel = "(4x(1,1)^3)", {"layout": "scattered", "sites": sites}
    H = fs.draw(system, 20, channel=channel)[0]
    H[0, 0, 0, 0, :2] = H[1, 1] = 0  # a blocked site, and a user out of reach
    lengths = np.linalg.norm(H.reshape(20, 3, sites, -1), axis=-1)
    rates = np.log2(1 + 1e11 / sites * lengths.sum(-1) ** 2)
    found = metrics_of(tmp_path, H, system, sites, snr_db=110)
    assert_allclose(found.tdma, rates.mean(1), rtol=1e-9)
    assert_allclose(found.interference_free, rates.sum(1), rtol=1e-9)


@pytest.mark.parametrize("snr_db", [-10, 10, 40])
def test_several_streams_reach_a_general_solvers_optimum(tmp_path, snr_db):
    H = fs.draw("(4x2,2)", 4)[0] * [3, 1, 1, 0.2]
    best = [best_rate_alone(link, 2, 10 ** (snr_db / 10), 4) for link in H[:, 0, 0]]
    found = metrics_of(tmp_path, H, "(4x2,2)", 4, snr_db)
    assert_allclose(found.tdma, best, rtol=1e-7)
    assert_allclose(found.interference_free, best, rtol=1e-7)


def test_one_stream_uses_both_antennas_of_a_diagonal_channel(tmp_path):
    H = np.diag([2, 1j]).reshape(1, 1, 1, 2, 2)
    found = metrics_of(tmp_path, H, "(2x2,1)", 2, snr_db=10)
    assert_allclose(found.tdma, np.log2(1 + 5 * 4 + 5 * 1))
    assert found.tdma[0] <= found.interference_free[0] + 1e-12


def test_too_few_streams_leave_the_optimum_between_the_two(tmp_path):
    H = fs.draw("(4x4,1)", 200)[0]
    found = metrics_of(tmp_path, H, "(4x4,1)", 4, snr_db=0)
    phases = np.exp(2j * np.pi / 40 * np.mgrid[:1, :40, :40, :40].reshape(4, -1))
    searched = np.array([np.log2(1 + (abs(h @ phases) ** 2).sum(0).max() / 4) for h in H[:, 0, 0]])
    assert (found.interference_free > found.tdma + 1e-3).any()
    assert (searched <= found.interference_free).all()
    assert (found.tdma <= searched + 0.01).all()  # the grid of phases loses less than this
    assert found.tdma.mean() == pytest.approx(searched.mean(), rel=1e-3)
