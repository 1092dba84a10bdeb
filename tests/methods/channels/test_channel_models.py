"""The statistics of the channel models, and how studies use them."""

import numpy as np
import pytest
from scipy import stats

import fairstream as fs
from fairstream.channels.inputs import Channels
from fairstream.channels.keys import Channel
from fairstream.engine.planner import make_plan
from fairstream.model.system import System
from studies import run_in_process

TRIALS = 20_000
SYSTEM = System.parse("(4x3,2)^2")


def channels(system=SYSTEM, trials=range(TRIALS), **parameters):
    inputs = Channels(system, Channel(**parameters)).inputs(trials)
    return inputs.H, inputs.estimate


def assert_mean(samples, expected):
    """Within 4.5 standard errors, in each entry: about 1 in 150,000 fails by chance."""
    error = samples.std(axis=0) / np.sqrt(len(samples))
    assert (abs(samples.mean(axis=0) - expected) <= 4.5 * error + 1e-12).all()


def covariances(x):
    return x[:, :, None] * x[:, None, :].conj()


def test_rayleigh_entries_are_independent_circular_and_of_unit_power():
    h = channels()[0].reshape(TRIALS, -1)
    assert_mean(covariances(h[:, ::3]), np.eye(16))
    assert_mean(h * h, 0)
    assert_mean(h[1:] * h[:-1].conj(), 0)
    assert stats.kstest(abs(h[:, 0]) ** 2, "expon").pvalue > 1e-4


@pytest.mark.parametrize("K", [0.5, 8])
def test_rician_magnitudes_follow_rice(K):
    H = channels(rician_k=K)[0]
    rice = stats.rice(np.sqrt(2 * K), scale=np.sqrt(0.5 / (K + 1)))
    assert stats.kstest(abs(H[:, 0, 1, 2, 3]), rice.cdf).pvalue > 1e-4
    assert_mean(abs(H) ** 2, 1)


def test_a_sweep_shares_its_scattering_and_the_line_of_sight_has_rank_one():
    sight = 2 * channels(rician_k=3)[0] - channels()[0]
    np.testing.assert_allclose(abs(sight), np.sqrt(3))
    assert (np.linalg.matrix_rank(sight[:50], tol=1e-9) == 1).all()


def test_kronecker_covariance():
    H = channels(tx_correlation=0.8, rx_correlation=0.3)[0]
    rx, tx = (rho ** abs(np.subtract.outer(range(n), range(n))) for rho, n in [(0.3, 3), (0.8, 4)])
    assert_mean(covariances(H[:, 1, 0].reshape(TRIALS, -1)), np.kron(rx, tx))


def test_gains_scale_each_link():
    H = channels(gain_db=((0, -20), (6, 0)), cross_gain_db=-20)[0]
    amplitudes = np.array([[1, 0.01], [10**-0.7, 1]])
    np.testing.assert_allclose(H, channels()[0] * amplitudes[:, :, None, None])


def test_the_estimate_has_the_channels_power_and_the_stated_correlation():
    H, estimate = channels(csi_error=0.19)
    np.testing.assert_array_equal(H, channels()[0])
    assert_mean(abs(estimate) ** 2, 1)
    assert_mean(estimate * H.conj(), 0.9)


def test_every_model_is_a_function_of_the_trial_and_pads_with_zeros():
    system = System.parse("(4x2,2)(2x3,1)")
    every = {"rician_k": 2, "tx_correlation": 0.5, "cross_gain_db": -3, "csi_error": 0.1}
    whole, part = (channels(system, trials, **every) for trials in (range(900), range(333, 777)))
    np.testing.assert_array_equal(np.array(whole)[:, 333:777], part)
    assert ((np.array(whole) != 0) == system.channel_mask).all()


def study(channel, trials=24):
    return f"""
        experiments:
          e:
            system: (4x4,2)^3
            channel: {channel}
            snr_db: 20
            trials: {trials}
            algorithm: max_sinr
            stop: iter=16
            fairness: dpca
            ber: {{symbols: 20, detector: ml(csi=truth)}}
    """


def test_the_design_sees_the_estimate_and_the_metrics_the_truth(tmp_path):
    results = run_in_process(study("{csi_error: [0, 0.1]}"), tmp_path)
    assert list(results.summary.channel) == ["rayleigh", "csi_error=0.1"]
    assert list(results.summary.csi_error) == [0, 0.1]
    H, U0 = fs.draw("(4x4,2)^3", 24)
    estimate = channels(System.parse("(4x4,2)^3"), range(24), csi_error=0.1)[1]
    design = fs.beamform(estimate, U0, algorithm="max_sinr", snr_db=20, stop="iter=16")
    fair = fs.equalize(estimate, design, rule="dpca")
    stored = results.table("trials", channel="csi_error=0.1")
    np.testing.assert_array_equal(stored.sum_rate, fs.sum_rate(H, fair))
    assert results.ber_summary.errors[1] == fs.bit_errors(H, fair, symbols=20).sum() > 0


def test_a_file_of_the_same_channels_gives_the_same_results(tmp_path):
    np.save(tmp_path / "h.npy", fs.draw("(4x4,2)^3", 30)[0])
    summary = run_in_process(study("[rayleigh, {file: h.npy}]"), tmp_path).summary
    assert list(summary.channel) == ["rayleigh", "file=h.npy"]
    assert summary.sum_rate[0] == summary.sum_rate[1]


def test_a_changed_file_renames_its_shards_and_a_short_one_is_refused(tmp_path):
    def names(H):
        np.save(tmp_path / "h.npy", H)
        return [point.cell.name for point in make_plan(tmp_path / "study.yaml").points]

    (tmp_path / "study.yaml").write_text(study("[rayleigh, {file: h.npy}]"))
    H = fs.draw("(4x4,2)^3", 24)[0]
    assert np.equal(names(H), names(2 * H)).tolist() == [True, False]
    with pytest.raises(fs.FairstreamError, match=r"study.yaml:5: .*h.npy has 23 channels.*24"):
        names(H[1:])
