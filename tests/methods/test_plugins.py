"""Users' undecorated algorithms and rules."""

import numpy as np
import pytest

import fairstream as fs
from fairstream.engine.advice import announced_plan
from released.release_0_1 import DATA
from studies import run_in_process

FILTER = (DATA / "my_filters.py").read_text()
exec(FILTER, OWN := {})
least_leakage = OWN["least_leakage"]
H, U0 = fs.draw("(4x4,2)^3", trials=13, seed=2)
SETTINGS = {"snr_db": 10, "stop": "iter=5"}


@pytest.mark.parametrize("stop", ["iter=0", "iter=20", "rate=1e-3", "sinr=1e-2", "leakage=1e-3"])
def test_a_filter_gets_the_same_stops_and_starts(stop):
    H, U0 = fs.draw("(5x3,2)^3", trials=11, starts=3)
    own, ours = (
        fs.beamform(H, U0, algorithm=algorithm, snr_db=10, stop=stop, max_iterations=60)
        for algorithm in (mmse, "max_sinr_noqr")
    )
    np.testing.assert_array_equal(own.iterations, ours.iterations)
    np.testing.assert_array_equal(own.converged, ours.converged)
    np.testing.assert_allclose(fs.sinr(H, own), fs.sinr(H, ours), rtol=1e-7)


def mmse(H, U, p):
    heard, K = H @ (U * np.sqrt(p)[:, :, None, :])[:, None], H.shape[1]
    covariance = np.eye(H.shape[3]) + (heard @ heard.conj().mT).sum(axis=2)
    return np.linalg.solve(covariance, heard[:, range(K), range(K)])


def test_an_own_transmit_step_is_used():
    design = fs.beamform(H, U0, algorithm=OWN["MatchedTransmitter"], snr_db=10, stop="iter=1")
    V = least_leakage(H, U0, np.full((13, 3, 2), 5.0))
    U = np.einsum("tkknm,tknd->tkmd", H.conj(), V)
    np.testing.assert_allclose(design.precoders, U / np.linalg.norm(U, axis=2, keepdims=True))


def test_an_own_rule_equalises_what_it_says():
    design = fs.beamform(H, U0, algorithm="gauss_newton", snr_db=10, stop="leakage=1e-20")
    sinr = fs.sinr(H, fs.equalize(H, design, rule=OWN["invert_gains"]))
    np.testing.assert_allclose(sinr[..., 0], sinr[..., 1], rtol=1e-6)


def test_a_rule_may_return_filters_and_cannot_spoil_its_arguments():
    def swap(H, U, V, p, P):
        H[:] = 0
        return U[..., ::-1], V[..., ::-1], p

    design = fs.beamform(H, U0, algorithm="max_sinr", **SETTINGS)
    swapped = fs.equalize(H, design, rule=swap)
    assert H.all()
    np.testing.assert_allclose(fs.sinr(H, swapped), fs.sinr(H, design)[..., ::-1])


def is_trial_seven(channels):
    return channels[:, 0, 0, 0, 0].real == H[7, 0, 0, 0, 0].real


def transposed(H, U, p):
    return U.mT


def forgetful(H, U, p):
    pass


def poisoned(H, U, p):
    return np.where(is_trial_seven(H)[:, None, None, None], np.nan, U)


def raising(H, U, p):
    return U * (1 // int(not is_trial_seven(H).any()))


class Greedy:
    receive = staticmethod(least_leakage)

    def transmit(self, H, U, V, p, P):
        return U, p * (1 + is_trial_seven(H))[:, None, None]


@pytest.mark.parametrize(
    ("algorithm", "message"),
    [
        (transposed, r"transposed failed on trial 0: .*\(13, 3, 4, 2\).*\(13, 3, 2, 4\)"),
        (forgetful, "forgetful failed on trial 0: .*NoneType"),
        (poisoned, "poisoned failed on trial 7: V has a NaN"),
        (raising, r"raising failed on trial 7: ZeroDivisionError.*test_plugins.py, line \d+"),
        (Greedy, "Greedy.transmit failed on trial 7: p overspends"),
    ],
)
def test_a_fault_names_the_function_and_the_trial(algorithm, message):
    with pytest.raises(fs.FairstreamError, match=message):
        fs.beamform(H, U0, algorithm=algorithm, **SETTINGS)


def study(algorithm="dia", fairness="none", system="(4x4,2)^3"):
    return f"""
        seed: 2
        experiments:
          e:
            system: {system}
            snr_db: 10
            trials: 13
            shard_trials: 4
            algorithm: {algorithm}
            stop: iter=3
            fairness: {fairness}
            ber:
            trace: 1
    """


def test_a_study_counts_the_trial_from_its_start(tmp_path):
    (tmp_path / "own.py").write_text(
        "def rule(H, U, V, p, P):\n"
        f"    return p * (1 + (H[:, 0, 0, 0, 0].real == {H[7, 0, 0, 0, 0].real}))[:, None, None]\n"
    )
    with pytest.raises(fs.FairstreamError, match="rule failed on trial 7: p overspends"):
        run_in_process(study(fairness="own.py:rule"), tmp_path)


def test_plugins_get_rules_bit_errors_and_traces(tmp_path):
    (tmp_path / "own.py").write_text(FILTER)
    text = study("[dia, own.py:least_leakage, own.py:MatchedTransmitter]", "own.py:invert_gains")
    results = run_in_process(text, tmp_path)
    assert (results.ber_summary.bits == 13 * 6 * 2).all()
    np.testing.assert_allclose(*results.summary.sum_rate[:2])
    by_algorithm = results.traces.query("fairness == 'none'").groupby("algorithm").leakage
    assert list(by_algorithm.size()) == [4, 4, 4]
    np.testing.assert_allclose(*map(by_algorithm.get_group, ["dia", "own.py:least_leakage"]))


@pytest.mark.parametrize(
    ("source", "text", "message"),
    [
        (FILTER, study("own.py:least_leakag"), "algorithm: .*Did you mean 'least_leakage'"),
        (FILTER, study("absent.py:f"), "cannot read .*absent.py"),
        ("def f(:", study("own.py:f"), "cannot load own.py: SyntaxError"),
        ("import absent", study("own.py:f"), r"No module named 'absent' \(own.py, line 1\)"),
        ("f = 3", study(fairness="own.py:f"), "fairness: 3 is not a function"),
        (FILTER, study("own.py:least_leakage", system="(4x4,2)(3x3,1)"), "need equal users"),
    ],
)
def test_a_bad_plugin_is_refused_before_any_job(tmp_path, source, text, message):
    (tmp_path / "own.py").write_text(source)
    with pytest.raises(fs.FairstreamError, match=message):
        run_in_process(text, tmp_path)
    assert not (tmp_path / "results").exists()


def test_editing_a_plugin_or_what_it_imports_renames_only_its_shards(tmp_path):
    def names():
        return [point.cell.name for point in announced_plan(tmp_path / "study.yaml").points]

    (tmp_path / "study.yaml").write_text(study("[dia, own.py:least_leakage]"))
    (tmp_path / "own.py").write_text("import own_constants\n" + FILTER)
    (tmp_path / "own_constants.py").write_text("GAIN = 1")
    before = names()
    (tmp_path / "own.py").write_text("import own_constants  # a comment\n" + FILTER)
    assert names() == before
    (tmp_path / "own_constants.py").write_text("GAIN = 2")
    assert np.equal(names(), before).tolist() == [True, False]
