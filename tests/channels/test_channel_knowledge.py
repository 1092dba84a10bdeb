"""Receivers and algorithms that have only an estimate of the channel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import exp1

import fairstream as fs
from numerics import error_covariance
from studies import run_methods

DETECTORS = "hard", "lmmse", "ml", "ml_whitened"
WITH_ESTIMATE = ", ".join(DETECTORS)


@pytest.mark.parametrize("error", [0.1, 1])
def test_one_antenna_against_the_closed_forms(tmp_path, error):
    keys = {"system": "(1x1,1)", "snr_db": 20, "trials": 30_000, "algorithm": "random"}
    keys |= {"channel": f"{{csi_error: {min(error, 1 - 1e-9)}}}", "metrics": "sum_rate_bound"}
    results = run_methods(tmp_path, "", ber=f"{{detector: [{WITH_ESTIMATE}]}}", **keys)
    mu = np.sqrt((1 - error) * 100 / 101)
    ber = results.ber_summary
    assert (abs(ber.ber - (1 - mu / np.sqrt(2 - mu**2)) / 2) < 4 * ber.ber_se).all()
    assert ber.ber_model.isna().all()
    r, row = (1 - error) * 100 / (1 + 100 * error), results.summary.iloc[0]
    bound = np.exp(1 / r) * exp1(1 / r) / np.log(2) if r else 0
    assert abs(row.sum_rate_bound - bound) < 4 * row.sum_rate_bound_se + 1e-8


def test_a_useless_estimate_gives_no_information(tmp_path):
    keys = {"system": "(2x2,2)", "algorithm": "eigen", "channel": "{csi_error: 1}", "trials": 2000}
    ber = run_methods(tmp_path, "", ber=f"{{detector: [{WITH_ESTIMATE}]}}", **keys).ber_summary
    assert (abs(ber.ber - 0.5) < 4 * ber.ber_se).all()


def test_perfect_knowledge_changes_nothing(tmp_path):
    keys = {"algorithm": "[wmmse, wmmse(robust=true)]", "metrics": "sum_rate_bound", "snr_db": 0}
    results = run_methods(tmp_path, "", ber="{detector: [ml, ml(csi=truth)]}", **keys)
    assert results.summary.sum_rate.nunique() == results.ber_summary.errors.nunique() == 1
    assert_allclose(results.trials.sum_rate_bound, results.trials.sum_rate)
    problem = fs.problem("(2x2,1)^3", 3, snr_db=0)
    assert_array_equal(problem.H_mean, problem.H)
    assert_array_equal(problem.error_variance, np.zeros((3, 3, 3)))


@pytest.mark.parametrize(
    "channel",
    [
        {},
        {"rician_k": 3, "layout": "pairs", "shadowing_db": 4},
        {"tx_correlation": 0.6},
        {"model": "multipath", "rician_k": 1},
        {"layout": "scattered", "sites": 2},
    ],
)
def test_the_mean_and_the_variance_are_those_of_the_true_channel(channel):
    channel = channel | {"csi_error": 0.3}
    problem = fs.problem("(2x2,1)^2", 20_000, snr_db=0, channel=channel)
    errors = fs.draw("(2x2,1)^2", 20_000, channel=channel)[0] - problem.H_mean
    variances = np.einsum("tkcnmnm->tkcnm", error_covariance(problem)).real
    deviations = np.sqrt(variances)
    assert_allclose(problem.error_variance, variances.mean((3, 4)))
    # Each entry's scaled error is CN(0, 1), and has nothing in common with the estimate.
    scaled, limit = errors / deviations, 4.5 / 20_000**0.5
    assert abs(scaled.mean(0)).max() < limit
    assert abs((abs(scaled) ** 2).mean(0) - 1).max() < limit
    assert abs((scaled * np.sign(problem.H).conj()).mean(0)).max() < limit


def test_the_bound_and_the_estimating_receiver_against_numpy(tmp_path):
    source = """
        @fs.metric
        def by_hand(problem, design):
            noise = 1 + (problem.error_variance @ design.powers.sum(-1)[..., None])[..., 0]
            heard = problem.H_mean @ design.F[:, None]
            parts = heard @ heard.conj().mT
            everything = noise[..., None, None] * np.eye(2) + parts.sum(2)
            rest = everything - np.einsum("tkkmn->tkmn", parts)
            return np.log2(abs(np.linalg.det(everything) / np.linalg.det(rest))).sum(1)
    """
    keys = {"algorithm": "[wmmse, wmmse(robust=true)]", "snr_db": [25, 110], "stop": "iter=30"}
    keys |= {"channel": "{csi_error: 0.1, rician_k: 1, cross_gain_db: -3}", "trials": 40}
    results = run_methods(tmp_path, source, metrics="[sum_rate_bound, mine.py:by_hand]", **keys)
    assert_allclose(results.trials.sum_rate_bound, results.trials.by_hand, rtol=1e-8)
    sides = {"algorithm": "wmmse(robust=true)"}, {"algorithm": "wmmse(robust=false)"}
    assert (results.compare("sum_rate_bound", *sides).low > 0).all()


def test_the_noise_over_correlated_errors_is_their_mean():
    channel = {"csi_error": 0.4, "tx_correlation": 0.8, "rx_correlation": 0.5, "shadowing_db": 3}
    system, count = "(4x(2,2)(1,1))(2x2,1)^2", 20_000
    problem = fs.problem(system, 1, snr_db=0, channel=channel, samples=count)
    errors = fs.draw(system, 1, channel=channel, samples=count)[0] - problem.H_mean
    F = problem.start[:1].repeat(count, axis=0)
    heard = errors[:, :, problem.transmitter] @ F[:, None]
    noise = (heard @ heard.conj().mT).sum(2)
    gap = abs(noise.mean(0) - problem.error_noise(F)[0])
    assert (gap <= 4.5 * noise.std(0) / count**0.5).all()
