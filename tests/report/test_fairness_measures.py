"""Measures of fairness that must not give a false lead."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fairstream as fs
from released import RELEASES
from studies import invoke, run_methods

MINE = """
    @fs.algorithm
    def own_wmmse(problem):
        F = problem.start
        while True:
            yield (F := problem.transmit(*problem.mmse(F)))

    @fs.algorithm
    def parallel(problem):
        return problem.start[..., [0, 0]]

    @fs.metric
    def rate_again(problem, design):
        return fs.user_rates(problem.H, design)

    @fs.metric
    def high_rate(problem, design):
        return np.ma.masked_less(fs.user_rates(problem.H, design), 4)
"""
OWN = "mine.py:own_wmmse"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_methods(
        tmp_path_factory.mktemp("fairness"),
        MINE,
        system="(4x4,2)^3",
        trials=60,
        algorithm=f"[wmmse, {OWN}, mine.py:parallel]",
        fairness="[none, modes]",
        metrics="[mine.py:rate_again, mine.py:high_rate]",
        save_designs=True,
        trace=2,
    )


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    keys = {"algorithm": "[eigen, wmmse]", "metrics": "[mine.py:rate_again, mine.py:high_rate]"}
    return run_methods(tmp_path_factory.mktemp("users"), MINE, trials=60, trace=2, **keys)


def shown(results, tmp_path, options):
    invoke("plot", results.path, *options.split(), "-o", tmp_path / "shown")
    return pd.read_csv(tmp_path / "shown.csv")[["x", "y", "low", "high"]]


@pytest.mark.parametrize(
    "options",
    [
        "--x algorithm --y {} --percentile 20",
        "--x algorithm --y {} --below 2",
        "--x algorithm --y {} --below 2 --curves user",
        "--x snr_db --y {} --percentile 50 --relative-to algorithm=eigen",
        "--x snr_db --y {} --relative-to algorithm=eigen --curves user",
        "--cdf {}",
    ],
)
def test_a_metric_for_each_user_is_pooled_as_the_users_rates_are(plain, tmp_path, options):
    own, built_in = (shown(plain, tmp_path, options.format(x)) for x in ("rate_again", "user_rate"))
    pd.testing.assert_frame_equal(own, built_in)


def test_a_masked_user_is_left_out_and_the_others_of_its_trial_are_kept(plain, tmp_path):
    rates = plain.table("user_trials", algorithm="eigen").rate
    pool, where = rates[rates >= 4], "--where algorithm=eigen"
    found = shown(plain, tmp_path, f"--x algorithm --y high_rate --percentile 30 {where}")
    assert_allclose(found.y, np.percentile(pool, 30))
    found = shown(plain, tmp_path, f"--x algorithm --y high_rate --below 4.5 {where}")
    assert_allclose(found.y, (pool < 4.5).mean())
    assert_allclose(shown(plain, tmp_path, f"--cdf high_rate {where}").x, np.sort(pool))


def test_a_trace_has_no_percentile_of_users(plain):
    with pytest.raises(fs.FairstreamError, match="only its mean over the users"):
        plain.plot(x="iteration", y="rate_again", percentile=5)


def test_the_mmse_sinr_counts_all_other_streams_as_interference(results):
    H = results.inputs("e")[0]
    F = results.designs("e", algorithm=OWN).F
    heard = (H @ F[:, None]).transpose(0, 1, 3, 2, 4).reshape(60, 3, 4, 6)
    sinrs = []
    for stream in range(6):
        own, rest = heard[:, stream // 2, :, [stream]], np.delete(heard[:, stream // 2], stream, 2)
        own = own.reshape(60, 4, 1)
        sinrs.append(own.conj().mT @ np.linalg.solve(np.eye(4) + rest @ rest.conj().mT, own))
    trials = results.table("trials", algorithm=OWN, fairness="none")
    assert_allclose(trials.weakest_sinr_mmse, np.min(np.real(sinrs), 0).ravel(), rtol=1e-9)
    parallel = results.table("trials", algorithm="mine.py:parallel", fairness="none")
    assert parallel.weakest_sinr_mmse.max() < 1 < parallel.weakest_sinr.mean()


def test_under_modes_an_own_wmmse_equals_the_built_in_one(results):
    own = results.table("trials", algorithm=OWN, fairness="modes").select_dtypes(float)
    ours = results.table("trials", algorithm="wmmse", fairness="none").select_dtypes(float)
    measures = [name for name in own if not name.startswith(("algorithm_", "objective"))]
    assert_allclose(own[measures], ours[measures], rtol=1e-6, atol=1e-9)


def test_the_overview_leads_with_the_mmse_sinr(results):
    assert "weakest_sinr_mmse" in results._repr_html_()


@pytest.mark.parametrize("name", RELEASES)
def test_a_released_folder_has_an_overview_without_it(name):
    old = fs.open_results(RELEASES[name].DATA / "folder")
    assert old.summary.weakest_sinr_mmse.isna().all()
    assert "sum_rate ± se" in repr(old) and "weakest_sinr_mmse" not in repr(old)
