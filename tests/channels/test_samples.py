"""Several channels in a trial: what they share, and how they make one row."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import fairstream as fs
from studies import run_methods

SYSTEM = "(2x2,1)^3"


def run(results=None, **keys):
    keys = {"system": SYSTEM, "snr_db": 10, "trials": 6, "algorithm": "eigen"} | keys
    return fs.run({"experiments": {"e": keys}}, results=results)


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0] / 2**0.5


def test_samples_share_the_drop_and_nothing_else():
    channel = {"layout": "pairs", "shadowing_db": 4, "rician_k": 1e6, "csi_error": 0.1}
    problem = fs.problem(SYSTEM, range(2, 5), snr_db=0, channel=channel, samples=4)
    one_each = fs.problem(SYSTEM, range(2, 5), snr_db=0, channel=channel)
    assert_array_equal(problem.trials, np.arange(8, 20))
    for name, values in one_each.side.items():
        assert_array_equal(problem.side[name], values.repeat(4, axis=0))
    assert_allclose(problem.H, one_each.H.repeat(4, axis=0), rtol=0.01)  # the line of sight
    for values in problem.H, problem.start, problem.uniform(2):
        assert len(np.unique(values.reshape(12, -1)[:, 0])) == 12
    assert len(np.unique(problem.uniform(by_trial=True))) == 3


def test_a_row_is_the_mean_of_its_samples():
    keys = {"algorithm": "max_sinr", "stop": "rate=1e-3", "max_iterations": 12, "starts": 2}
    keys |= {"ber": {"symbols": 30}, "snr_db": 3, "save_designs": True}
    grouped, single = run(samples=4, shard_trials=4, **keys), run(trials=24, **keys)

    def by_trial(column):
        return single.trials[column].to_numpy().reshape(6, 4)

    rates = single.user_trials.rate.to_numpy().reshape(6, 4, 3).mean(1)
    expected = {
        "sum_rate": by_trial("sum_rate").mean(1),
        "sinr_2_1": by_trial("sinr_2_1").mean(1),
        "iterations": by_trial("iterations").max(1),
        "converged": by_trial("converged").all(1),
        "min_rate": rates.min(1),
        "jain_rates": rates.sum(1) ** 2 / (3 * (rates**2).sum(1)),
    }
    assert 0 < expected["converged"].sum() < 6
    for column, values in expected.items():
        assert_allclose(grouped.trials[column], values, err_msg=column)
    assert_allclose(grouped.user_trials.rate, rates.ravel())
    assert grouped.summary.sum_rate_se[0] == pytest.approx(
        expected["sum_rate"].std(ddof=1) / 6**0.5
    )
    assert_frame_equal(grouped.ber[["bits", "errors"]], single.ber[["bits", "errors"]])
    assert_array_equal(grouped.inputs("e", [4])[0], single.inputs("e", range(16, 20))[0])
    assert_array_equal(grouped.designs("e", [4]).F, single.designs("e", range(16, 20)).F)
    again = grouped.replay("e", trial=5)
    assert fs.sum_rate(again.H, again.design).mean() == pytest.approx(expected["sum_rate"][5])


def test_a_paired_ber_counts_the_bits_of_all_samples():
    results = run(samples=4, algorithm=["eigen", "random"], ber={"symbols": 30}, snr_db=0)
    gap = results.compare("ber", {"algorithm": "eigen"}, {"algorithm": "random"})
    assert_allclose([gap.a[0], gap.b[0]], results.ber_summary.ber)


def test_a_trial_fails_with_any_of_its_samples_and_methods_get_whole_trials(tmp_path):
    source = """
        @fs.algorithm(alone=True)
        def fragile(problem):
            assert problem.by_trial(problem.trials).shape == (1, 3)
            return problem.design(problem.start, failed=problem.trials == 4)

        @fs.rule
        def same(problem, design):
            assert (problem.by_trial(problem.trials) % 3 == [0, 1, 2]).all()
            return design.F

        @fs.metric
        def best(problem, design):
            return problem.by_trial(problem.trials[:, None] * [1.0, 2, 3]).max(1)

        @fs.metric
        def each(problem, design):
            return np.ma.masked_equal(problem.trials % 3, 0) * 1.0
    """
    keys = {"algorithm": "mine.py:fragile", "fairness": "mine.py:same", "ber": "true"}
    keys |= {"metrics": "[mine.py:best, mine.py:each]", "samples": 3, "trials": 4}
    results = run_methods(tmp_path, source, **keys)
    assert results.trials.failed.tolist() == [False, True, False, False]
    assert_allclose(results.trials.min_best, [2, np.nan, 8, 11])
    assert_allclose(results.trials.each, [1.5, np.nan, 1.5, 1.5])
    assert results.ber_summary.bits[0] == 3 * 3 * 3 * 2


def test_a_design_that_ties_the_samples_together_stays_whole():
    @fs.algorithm
    def wideband(problem):
        """One precoder for all samples, whose power settles."""
        F = problem.by_trial(problem.start)[:, :1].repeat(problem.samples, 1)
        for step in range(1, 100):
            yield F.reshape(problem.start.shape) * (1 - 0.6**step)

    results = run(algorithm=wideband, stop="rate=1e-3", starts=3, samples=5)
    F = results.designs("e").F.reshape(6, 5, -1)
    assert_allclose(F, F[:, :1].repeat(5, axis=1))


def test_an_error_names_the_trial():
    @fs.algorithm
    def fragile(problem):
        assert 14 not in problem.trials
        return problem.start

    with pytest.raises(fs.FairstreamError, match="fragile failed on trial 4"):
        run(algorithm=fragile, samples=3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"samples": 2, "trace": 1}, "trace: a trace follows single channels"),
        ({"samples": 10**6}, "samples: .* has 36,000,000 channel entries"),
    ],
)
def test_what_samples_cannot_go_with(keys, message):
    with pytest.raises(fs.FairstreamError, match=message):
        run(**keys)


@pytest.fixture
def ofdm(tmp_path):
    """20 drops of 3 symbols and 8 subcarriers, on a channel that is nearly flat."""
    H = gaussian(20, 3, 2, 3, 2, 1, 1) + 0.05 * gaussian(20, 3, 2, 3, 2, 3, 8, seed=1)
    np.save(tmp_path / "H.npy", H)
    channel = {"file": tmp_path / "H.npy", "axes": "trial rx N tx M sample sample"}
    return channel, H.transpose(0, 5, 6, 1, 3, 2, 4).reshape(20, 24, 3, 3, 2, 2)


def test_a_files_subcarriers_are_samples(ofdm):
    channel, H = ofdm
    flat = H.reshape(-1, 3, 3, 2, 2)
    design = fs.beamform(flat, np.ones((480, 3, 2, 1)), algorithm="eigen", snr_db=10)
    drops = fs.sum_rate(flat, design).reshape(20, 24).mean(1)
    row = run(channel=channel, trials=20).summary.iloc[0]
    assert_allclose([row.sum_rate, row.sum_rate_se], [drops.mean(), drops.std(ddof=1) / 20**0.5])
    assert row.samples == 24
    assert_array_equal(fs.draw(SYSTEM, range(3, 5), channel=channel, samples=2)[0][2], H[4, 0])
    for keys, message in [
        ({"samples": 25}, "24 samples in a trial, not 25"),
        ({"trials": 21}, "20 trials of 24 samples"),
        ({"channel": channel | {"axes": "trial rx N tx M trial trial"}}, "Write 'sample'"),
    ]:
        with pytest.raises(fs.FairstreamError, match=message):
            run(**{"channel": channel} | keys)


def test_correlated_trials_give_no_interval_until_they_are_grouped(ofdm, tmp_path, capsys):
    np.save(tmp_path / "route.npy", ofdm[1].reshape(-1, 3, 3, 2, 2))
    keys = {"channel": {"file": tmp_path / "route.npy"}, "algorithm": ["eigen", "random"]}
    results = run(trials=480, ber=True, **keys)
    assert "`samples`" in capsys.readouterr().err
    assert results.summary.sum_rate.notna().all()
    assert results.summary.filter(regex="_(se|low|high)$").isna().all(axis=None)
    assert results.ber_summary[["ber_se", "ber_low", "ber_high"]].isna().all(axis=None)
    for metric in "sum_rate", "ber":
        gap = results.compare(metric, {"algorithm": "eigen"}, {"algorithm": "random"}).iloc[0]
        assert gap.difference and np.isnan([gap.difference_se, gap.low, gap.high]).all()
        assert "samples" in gap.caveat
    with pytest.raises(fs.FairstreamError, match="precision needs independent trials"):
        run(trials=480, precision={"sum_rate": 0.1}, **keys)
    grouped = run(trials=20, samples=24, **keys).summary
    assert grouped.sum_rate_se[0] == run(channel=ofdm[0], trials=20).summary.sum_rate_se[0]


@pytest.mark.parametrize("seed", range(12))
def test_only_correlated_trials_count_as_such(seed):
    from fairstream.channels.files.succession import Succession

    def is_correlated(H):
        succession = Succession(np.ones(H.shape[1:], bool))
        succession.note(H)
        return succession.is_correlated(1)

    random = np.random.default_rng(seed)
    shape = 10 * 2 ** (seed % 6), *random.integers(1, 4, 4)
    gains = 10 ** random.normal(size=(*shape[:3], 1, 1))
    assert not is_correlated(gains * (3 + gaussian(*shape, seed=seed)))
    # Independent fading, along a route whose path loss changes slowly.
    loss = np.sin(np.arange(2000) / 50).reshape(-1, 1, 1, 1, 1)
    assert is_correlated(10**loss * gaussian(2000, *shape[1:], seed=seed))


def test_a_single_channel_serves_any_number_of_trials(tmp_path):
    from scipy.special import erfc

    np.save(tmp_path / "H.npy", np.full((1, 1, 1, 1, 1), 1j))
    keys = {"system": "(1x1,1)", "channel": {"file": tmp_path / "H.npy"}, "snr_db": 3}
    ber = {"modulation": "bpsk", "symbols": 50}
    row = run(trials=2000, samples=2, algorithm="random", ber=ber, **keys).ber_summary.iloc[0]
    assert row.ber_low < erfc(10**0.15) / 2 < row.ber_high < 1.15 * row.ber_low


def test_side_arrays_have_their_trials_where_their_files_channels_do(tmp_path):
    H, via = gaussian(2, 2, 3, 3, 4, 5), gaussian(5, 5, seed=1)
    file = tmp_path / "run.mat"
    scipy.io.savemat(file, {"H": H, "via": via, "both": gaussian(4, 7, 5), "first": via[:, :2]})
    np.save(tmp_path / "other.npy", via)
    channel = {"file": file, "axes": "N M rx tx sample trial"}
    side = {"via": file, "other": tmp_path / "other.npy"}
    side["each"] = {"variable": "both", "axes": "sample element trial"}
    problem = fs.problem(SYSTEM, range(1, 5), snr_db=0, channel=channel | {"side": side})
    assert_array_equal(problem.side["via"], via.T[1:].repeat(4, axis=0))
    assert_array_equal(problem.side["other"], via[1:].repeat(4, axis=0))
    assert_array_equal(problem.side["each"][6], gaussian(4, 7, 5)[2, :, 2])
    with pytest.raises(
        fs.FairstreamError, match=r"5 trials, and first of the shape \(5, 2\) has 2"
    ):
        fs.draw(SYSTEM, 2, channel=channel | {"side": {"first": file}})


def test_precoders_for_all_samples_of_a_file_are_not_paired_with_some(tmp_path):
    H, U0 = fs.draw("(2x2,1)^3", 7, samples=10)
    np.save(tmp_path / "H.npy", H.reshape(7, 10, *H.shape[1:]))
    np.save(tmp_path / "F.npy", U0)
    experiment = {"system": "(2x2,1)^3", "snr_db": 0, "trials": 7, "samples": 3}
    experiment["channel"] = {"file": tmp_path / "H.npy", "axes": "trial sample rx tx N M"}
    experiment["algorithm"] = f"from_file(path={tmp_path / 'F.npy'})"
    with pytest.raises(fs.FairstreamError, match="precoders for all 10 samples"):
        fs.run({"experiments": {"e": experiment}})
