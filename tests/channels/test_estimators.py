"""Estimates from files, users' methods and pilots, and the check of what they claim."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import fairstream as fs
from numerics import error_covariance
from studies import run_methods

SYSTEM = "(4x(1,1)^3)^1"


def run(results=None, **keys):
    keys = {"system": SYSTEM, "snr_db": 30, "trials": 200, "algorithm": "zf"} | keys
    return fs.run({"experiments": {"e": keys}}, results=results)


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0] / 2**0.5


def zero_forcing_rate(H, estimate, power, noise=1):
    W = np.linalg.pinv(estimate)
    gains = abs(H @ (W / np.linalg.norm(W, axis=1, keepdims=True))) ** 2 * power / H.shape[1]
    signal = gains.diagonal(axis1=1, axis2=2)
    return np.log2(1 + signal / (noise + gains.sum(2) - signal)).sum(1)


@pytest.fixture
def saved(tmp_path):
    """A MATLAB file with channels and their MMSE estimates, whose error has the variance 0.1."""
    estimate = 0.9**0.5 * gaussian(200, 3, 4)
    H = estimate + 0.1**0.5 * gaussian(200, 3, 4, seed=1)
    scipy.io.savemat(tmp_path / "run.mat", {"H": H.transpose(1, 2, 0), "Hhat": estimate.T})
    given = {"variable": "Hhat", "axes": "M rx trial"}
    return {"file": tmp_path / "run.mat", "estimate": given}, H, estimate


def test_an_estimate_beside_its_channels_with_its_variance(saved):
    channel, H, estimate = saved
    channel |= {"error_variance": 0.1, "direct_gain_db": -10}
    trials = run(channel=channel, metrics="sum_rate_bound", snr_db=40).trials
    assert_allclose(trials.sum_rate, zero_forcing_rate(H, estimate, 1000))
    assert_allclose(trials.sum_rate_bound, zero_forcing_rate(estimate, estimate, 1000, 101))


def test_the_channels_cannot_be_their_own_estimate(saved):
    with pytest.raises(fs.FairstreamError, match="Name its variable"):
        run(channel=saved[0] | {"estimate": saved[0]["file"]})


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"metrics": "sum_rate_bound"}, "sum_rate_bound"),
        ({"algorithm": "wmmse(robust=true)", "stop": "iter=1"}, "wmmse"),
        ({"ber": {"detector": "lmmse"}}, "lmmse"),
    ],
)
def test_an_unknown_variance_is_not_taken_for_zero(saved, tmp_path, keys, name):
    with pytest.raises(fs.FairstreamError, match=f"{name}.* has no error_variance"):
        run(tmp_path / "out", channel=saved[0], **keys)
    assert not list(tmp_path.rglob("*.h5"))


def test_what_needs_no_variance_runs_without_one(saved):
    detectors = run(channel=saved[0], ber={"detector": ["ml", "ml(csi=truth)"]}).ber_summary
    assert detectors.detector.tolist() == ["ml(csi=estimate)", "ml(csi=truth)"]
    with pytest.raises(fs.FairstreamError, match="has no error_variance"):
        fs.problem(SYSTEM, 2, snr_db=0, channel=saved[0]).error_variance  # noqa: B018


@fs.estimator
def one_pilot(draw, H, *, shrinks: bool = True, claims: float = 1, turn: float = 0):
    noise = 10 ** (-draw.snr_db / 10)
    gains = draw.side.get("gains", np.ones(H.shape[:3]))
    factor = gains / (gains + noise) if shrinks else np.ones_like(gains)
    estimate = factor[..., None, None] * (H + noise**0.5 * draw.normal(*H.shape[1:]))
    return {"estimate": estimate * np.exp(1j * turn), "error_variance": claims * factor * noise}


@pytest.mark.parametrize(
    ("values", "keys", "message"),
    [
        ({"shrinks": False}, {}, r"Multiply the estimate by 0\.(5|49)"),
        ({"shrinks": False}, {"snr_db": 15}, r"Multiply the estimate by 0\.9[67]"),
        ({"turn": 0.3}, {}, r"Multiply the estimate by 0\.9\d*-0\.[23]\d*j"),
        ({"claims": 0.5}, {}, r"has (2|1\.99|2\.01) times the variance"),
        ({"claims": 0}, {}, "is not zero where"),
        # Strong links, for which least squares is right, must not hide the weak ones.
        ({"shrinks": False}, {"snr_db": 110, "channel": {"layout": "cells"}}, "is correlated"),
    ],
)
def test_an_untrue_claim_refuses_what_needs_it(values, keys, message):
    channel = keys.get("channel", {}) | {"estimator": one_pilot.using(**values)}
    keys = {"snr_db": 0, "trials": 2} | keys | {"channel": channel}
    assert run(**keys).summary.sum_rate[0] > 0
    with pytest.raises(fs.FairstreamError, match=f"sum_rate_bound.*{message}"):
        run(metrics="sum_rate_bound", **keys)


@pytest.mark.parametrize("seed", range(8))
def test_a_true_claim_passes(seed):
    system = ["(1x1,1)", "(4x(2,2)(1,1))(2x2,1)^2"][seed % 2]
    channel = {"estimator": one_pilot} | ({"layout": "cells"} if seed > 3 else {})
    problem = fs.problem(system, 1, snr_db=15 * seed, seed=seed, channel=channel, samples=1 + seed)
    assert (problem.error_variance > 0).all()


def test_a_models_untrue_claim_is_kept_with_the_inputs_and_it_may_have_few_trials(tmp_path):
    source = """
        DATA = fs.draw("(2x2,1)^3", 40)[0]

        @fs.channel
        def measured(draw):
            H = DATA[draw.trials]
            variance = np.ones(H.shape[:3])
            return {"H": H, "estimate": H + draw.normal(3, 3, 2, 2), "error_variance": variance}
    """
    keys = {"channel": "{model: mine.py:measured}", "algorithm": "eigen", "trials": 3}
    results = run_methods(tmp_path, source, ber="true", **keys)
    assert results.ber_summary.detector.tolist() == ["ml(csi=estimate)"]
    with pytest.raises(fs.FairstreamError, match=r"Multiply the estimate by 0\.[45]"):
        run_methods(tmp_path, source, metrics="sum_rate_bound", **keys)


def test_an_estimator_sees_each_snr_on_inputs_that_are_saved_once(tmp_path):
    results = run(tmp_path, channel={"estimator": one_pilot}, snr_db=[0, 20], shard_trials=64)
    assert len(list(tmp_path.glob("inputs/*/*.h5"))) == 1
    H = results.inputs("e")[0][:, :, 0, 0]
    for snr_db in 0, 20:
        seen = fs.problem(SYSTEM, 200, snr_db=snr_db, channel={"estimator": one_pilot}).H
        expected = zero_forcing_rate(H, seen[:, :, 0, 0], 10 ** (snr_db / 10))
        assert_allclose(results.table("trials", snr_db=snr_db).sum_rate, expected)
        assert_array_equal(results.replay("e", trial=70, snr_db=snr_db).H_estimate, seen[[70]])


def test_an_estimator_that_depends_on_its_batch_is_refused():
    scaled = fs.estimator(lambda draw, H: H / H.std())
    with pytest.raises(fs.FairstreamError, match="another estimate in another batch"):
        run(channel={"estimator": scaled})
    with pytest.raises(fs.FairstreamError, match="another estimate in another batch"):
        fs.check(scaled)
    fs.check(one_pilot)


def test_csi_error_on_a_file_estimates_fades_no_better_than_peaks(tmp_path):
    np.save(tmp_path / "H.npy", gaussian(20_000, 1, 1, 1, 1))
    channel = {"file": tmp_path / "H.npy", "csi_error": 0.1}
    keys = {"system": "(1x1,1)", "snr_db": 40, "trials": 20_000, "algorithm": "random"}
    with pytest.raises(fs.FairstreamError, match="csi_error needs mean_power"):
        run(channel=channel, **keys)
    with pytest.raises(fs.FairstreamError, match="needs 16 values"):
        run(channel=channel | {"mean_power": "by_trial"}, **keys)
    results = run(channel=channel | {"mean_power": "overall"}, ber=True, **keys)
    snr, row = 0.9 * 1e4 / (0.1 * 1e4 + 1) / 2, results.ber_summary.iloc[0]
    assert abs(row.ber - (1 - (snr / (1 + snr)) ** 0.5) / 2) < 4 * row.ber_se
    assert (
        results.compare("ber", {"detector": "ml"}, {"detector": "ML(csi=estimate)"}).a[0] == row.ber
    )


@pytest.mark.parametrize("mean_power", ["overall", "by_trial"])
def test_csi_error_on_a_file_follows_each_sites_gain(tmp_path, mean_power):
    amplitudes = np.array([1, 1, 0.03, 0.03])
    np.save(tmp_path / "H.npy", amplitudes * gaussian(4000, 3, 1, 1, 4))
    channel = {"file": tmp_path / "H.npy", "csi_error": 0.05, "sites": 2, "mean_power": mean_power}
    problem = fs.problem(SYSTEM, 100, snr_db=0, channel=channel, samples=40)
    errors = fs.draw(SYSTEM, 100, channel=channel, samples=40)[0] - problem.H_mean
    assert_allclose((abs(errors) ** 2).mean((0, 1, 2, 3)), 0.05 * amplitudes**2, rtol=0.04)
    stated = np.einsum("tkcnmnm->m", error_covariance(problem)).real / 12_000
    assert_allclose(stated, 0.05 * amplitudes**2, rtol=0.04)


def test_pilots_follow_the_textbook_formulas():
    """Three user antennas share two pilots, at arrays of unequal size."""
    system, drawing = "(3x2,1)(2x1,1)", {"model": "local_scattering", "rician_k": 2}
    drawing["gain_db"] = [[3, -4], [-2, 1]]
    prior = fs.problem(system, 2, snr_db=0, channel=drawing | {"csi_error": 1}, samples=3000)
    channel = drawing | {"estimator": "pilots(length=2,snr_db=3,coherence=10)"}
    problem = fs.problem(system, 2, snr_db=0, channel=channel, samples=3000)
    H = fs.draw(system, 2, channel=channel, samples=3000)[0]
    antennas, energies = [(0, 0), (0, 1), (1, 0)], 2 * 10**0.3 * np.array([0.5, 0.5, 1])
    for entries, c in (slice(3000), 0), (slice(3000, None), 1):
        stated, before = (
            error_covariance(x.part([entries.start or 0]))[0] for x in (problem, prior)
        )
        R = [before[k, c, n, :, n].conj() for k, n in antennas]
        for i, (k, n) in enumerate(antennas):
            Psi = np.eye(3) + sum(energies[j] * R[j] for j in range(i % 2, 3, 2))
            C = R[i] - energies[i] * R[i] @ np.linalg.solve(Psi, R[i])
            assert_allclose(stated[k, c, n, :, n].conj(), C, atol=1e-12)
            error, estimate = (H - problem.H)[entries, k, c, n], problem.H[entries, k, c, n]
            assert_allclose(error.conj().T @ error / 3000, C, atol=4.5 * abs(C).max() / 3000**0.5)
            scale = (abs(C).max() * (abs(estimate) ** 2).mean(0).max() / 3000) ** 0.5
            assert abs(error.conj().T @ estimate / 3000).max() < 4.5 * scale
    assert problem.data_share == 0.8


def test_random_pilots_are_shuffled_within_each_cell_and_each_drop():
    channel = {"estimator": "pilots(length=2,snr_db=0,assign=random)"}
    estimates = fs.problem("(2x(1,1)^2)^2", 400, snr_db=0, channel=channel, samples=2).H[
        ..., 0, 0, 0
    ]
    shares_a_pilot = np.isclose(estimates, estimates[:, :1])
    assert not shares_a_pilot[:, 1].any() and (shares_a_pilot.sum(1) == 2).all()
    assert_array_equal(shares_a_pilot[::2], shares_a_pilot[1::2])
    assert abs(shares_a_pilot[:, 2].mean() - 0.5) < 0.1


@pytest.mark.parametrize(
    ("values", "channel", "message"),
    [
        ("length=2", {}, "give snr_db or power_dbm"),
        ("length=2,power_dbm=20", {}, "needs a study with power_dbm and noise_dbm"),
        ("length=1,snr_db=0", {}, "too short"),
        ("length=2,snr_db=0,coherence=2", {}, "no time for data"),
        ("length=2,snr_db=0", {"rx_correlation": 0.5}, "cannot go with rx_correlation"),
        ("length=2,snr_db=0", {"csi_error": 0.1}, "makes its own estimate"),
        ("length=2,snr_db=0", {"model": fs.channel(lambda draw: 0)}, "needs the channel's stat"),
        ("length=2,snr_db=150", {}, "beyond the precision"),
    ],
)
def test_what_pilots_cannot_serve(values, channel, message):
    with pytest.raises(fs.FairstreamError, match=message):
        run(
            system="(2x2,1)^3",
            algorithm="eigen",
            channel=channel | {"estimator": f"pilots({values})"},
        )


@pytest.mark.parametrize(("antennas", "bits"), [(2, 1), (4, 4)])
def test_the_manuals_feedback_has_the_error_of_its_closed_form(antennas, bits):
    page = (Path(__file__).parents[2] / "docs/channels.md").read_text(encoding="utf-8")
    exec(page.partition("```python")[2].partition("```")[0], mine := {})
    system, channel = f"({antennas}x(1,1)^2)", {"estimator": mine["feedback"].using(bits=bits)}
    problem = fs.problem(system, 10_000, snr_db=0, channel=channel)
    errors = (abs(fs.draw(system, 10_000)[0] - problem.H) ** 2).mean((1, 2, 3, 4))
    assert abs(errors.mean() - problem.error_variance.mean()) < 4 * errors.std() / 100
    # Of two antennas, the squared sine is the least of 2^B uniform numbers.
    assert antennas > 2 or problem.error_variance.mean() == pytest.approx(1 / 3)


def test_pilots_serve_unequal_users_at_separate_correlated_sites():
    channel = {"layout": "scattered", "sites": 2, "model": "local_scattering"}
    system, keys = "(4x(2,2)(1,1))(4x2,1)", {"samples": 4000, "channel": channel}
    H = fs.draw(system, 1, **keys)[0]
    channel["estimator"] = "pilots(length=2,snr_db=120)"
    problem = fs.problem(system, 1, snr_db=0, **keys)
    errors = (abs(H - problem.H) ** 2).mean(0).sum((2, 3)) / problem.system.channel_mask.sum((2, 3))
    assert_allclose(errors, problem.error_variance[0], rtol=0.1)


def test_an_estimator_knows_the_gains_without_a_layout():
    @fs.estimator
    def blind(draw, H):
        return {"estimate": 0 * H, "error_variance": draw.side["gains"]}

    channel = {"shadowing_db": 5, "cross_gain_db": -10, "estimator": blind}
    problem = fs.problem("(2x2,1)^3", 2, snr_db=0, channel=channel, samples=3)
    channel.pop("estimator")
    H, fading = (fs.draw("(2x2,1)^3", 2, channel=x, samples=3)[0] for x in (channel, None))
    assert_allclose(problem.error_variance, abs(H / fading)[..., 0, 0] ** 2)
