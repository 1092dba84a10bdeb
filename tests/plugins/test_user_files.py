"""Users' algorithms and rules in a study, and the files that they come from."""

import numpy as np
import pytest

import fairstream as fs
from fairstream.engine.planner import make_plan
from released.release_0_1 import UPGRADED
from released.upgraded_filters import least_leakage
from studies import run_in_process, write_methods

FILTER = UPGRADED.read_text()
H, U0 = fs.draw("(4x4,2)^3", trials=13, seed=2)


@pytest.mark.parametrize("stop", ["iter=20", "rate=1e-3", "leakage=1e-3"])
def test_an_own_algorithm_gets_the_same_stops_and_starts(stop):
    H, U0 = fs.draw("(4x4,2)^3", trials=11, starts=3)
    own, ours = (
        fs.beamform(H, U0, algorithm=algorithm, snr_db=10, stop=stop, max_iterations=60)
        for algorithm in (least_leakage, "dia")
    )
    np.testing.assert_array_equal(own.iterations, ours.iterations)
    np.testing.assert_array_equal(own.converged, ours.converged)
    np.testing.assert_allclose(fs.sum_rate(H, own), fs.sum_rate(H, ours), rtol=1e-7)


def test_a_rule_cannot_spoil_its_arguments():
    @fs.rule
    def swap(problem, design):
        problem.H[:] = 0
        return problem.design(design.F[..., ::-1], receivers=design.receivers[..., ::-1])

    design = fs.beamform(H, U0, algorithm="max_sinr", snr_db=10, stop="iter=5")
    swapped = fs.equalize(H, design, rule=swap)
    assert H.all()
    np.testing.assert_allclose(fs.sinr(H, swapped), fs.sinr(H, design)[..., ::-1])


def study(algorithm="dia", fairness="none"):
    return f"""
        seed: 2
        experiments:
          e:
            system: (4x4,2)^3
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
    source = f"""
    @fs.rule
    def rule(problem, design):
        is_seventh = problem.H[:, 0, 0, 0, 0].real == {H[7, 0, 0, 0, 0].real}
        return design.F * (1 + is_seventh)[:, None, None, None]
    """
    write_methods(tmp_path, source, "own.py")
    with pytest.raises(fs.FairstreamError, match="rule failed on trial 7: F overspends"):
        run_in_process(study(fairness="own.py:rule"), tmp_path)


def test_plugins_get_rules_bit_errors_and_traces(tmp_path):
    (tmp_path / "own.py").write_text(FILTER)
    text = study("[dia, own.py:least_leakage, own.py:MatchedTransmitter]", "own.py:invert_gains")
    results = run_in_process(text, tmp_path)
    assert (results.ber_summary.bits == 13 * 6 * 2).all()
    np.testing.assert_allclose(*results.summary.sum_rate[:2])
    by_algorithm = results.traces.query("fairness == 'none'").groupby("algorithm").sum_rate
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
        (FILTER, study("own.py:unit"), r"unit has no decorator. Write @fs.algorithm .*\(problem\)"),
        (FILTER, study(fairness="own.py:unit"), r"@fs.rule above `def unit\(problem, design\)"),
    ],
)
def test_a_bad_plugin_is_refused_before_any_job(tmp_path, source, text, message):
    (tmp_path / "own.py").write_text(source)
    with pytest.raises(fs.FairstreamError, match=message):
        run_in_process(text, tmp_path)
    assert not (tmp_path / "results").exists()


def test_editing_a_plugin_or_what_it_imports_renames_only_its_shards(tmp_path):
    def names():
        return [point.cell.name for point in make_plan(tmp_path / "study.yaml").points]

    (tmp_path / "study.yaml").write_text(study("[dia, own.py:least_leakage]"))
    (tmp_path / "own.py").write_text("import own_constants\n" + FILTER)
    (tmp_path / "own_constants.py").write_text("GAIN = 1")
    before = names()
    (tmp_path / "own.py").write_text("import own_constants  # a comment\n" + FILTER)
    assert names() == before
    (tmp_path / "own_constants.py").write_text("GAIN = 2")
    assert np.equal(names(), before).tolist() == [True, False]
