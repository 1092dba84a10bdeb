"""The audit fires on studies that are built to mislead, and is silent on a sound one."""

import re

import pandas as pd
import pytest

from pages import run, text_of

# One small figure, in place of the many automatic ones.
FIGURE = "figures: {f: {x: algorithm, y: sum_rate}}"
# It ignores its start, so more starts help only its rival.
FIXED = """
import fairstream as fs

@fs.algorithm
def fixed(problem):
    U0 = fs.beamform(problem.H, problem.start, algorithm="eigen", snr_db=problem.snr_db).precoders
    return fs.beamform(problem.H, U0, algorithm="max_sinr", snr_db=problem.snr_db, stop="iter=2").F
"""


def audited(folder, word, **keys):
    """The results, and the rows of the doubts with this word in their title."""
    results = run(folder, FIGURE, **keys)
    rows = pd.read_csv(results.path / "tables/audit.csv")
    assert all(title in text_of(results, "Audit") for title in rows.doubt)
    return results, rows[rows.doubt.str.contains(word)]


def test_it_is_silent_on_a_sound_study(tmp_path):
    keys = {"algorithm": "[dia, max_sinr]", "stop": "[rate=1e-4, rate=1e-5]", "starts": [1, 2]}
    results, rows = audited(tmp_path, "", **keys, snr_db=0, trials=300, ber="true", trace=5)
    assert rows.empty
    assert text_of(results, "Audit").split(":")[0].strip() == "Nothing to report"
    assert "cannot be told" not in text_of(results)


def test_the_order_changes_with_the_stop(tmp_path):
    keys = {"algorithm": "[dia, wmmse]", "stop": "[iter=10, iter=300]", "snr_db": [0, 40]}
    _, rows = audited(tmp_path, "order", **keys, trials=100)
    assert list(rows.snr_db) == [40]
    assert re.search(
        "dia leads wmmse .* iter=300, but wmmse leads dia .* iter=10", rows.found.item()
    )


def test_the_order_changes_with_the_starts(tmp_path):
    (tmp_path / "mine.py").write_text(FIXED)
    keys = {"algorithm": "[mine.py:fixed, max_sinr]", "stop": "iter=2", "starts": [1, 30]}
    _, rows = audited(tmp_path, "order", **keys, trials=200)
    assert "changes with the starts" in rows.doubt.item()


@pytest.mark.parametrize(
    ("keys", "evidence"),
    [
        ({"stop": "rate=1e-2"}, "at a pace of ε"),
        ({"stop": "iter=20", "trace": 5}, "at the traces' last pace"),
        ({"stop": "[rate=1e-2, iter=3000]"}, "with iter=3000 the sum-rate is"),
    ],
)
def test_an_algorithm_is_still_climbing(tmp_path, keys, evidence):
    results, rows = audited(tmp_path, "climbing", **keys, algorithm="wmmse", snr_db=30)
    assert evidence in rows.found.item()
    if len(rates := results.summary.sum_rate) == 2:
        assert f"{rates[1] / rates[0] - 1:.1%} higher" in rows.found.item()


def test_it_says_when_it_cannot_tell(tmp_path):
    results, rows = audited(tmp_path, "climbing")
    assert rows.empty and "cannot be told for 1 of the runs" in text_of(results, "Audit")


@pytest.mark.parametrize(
    ("word", "keys"),
    [
        ("difference", {"algorithm": "[dia, max_sinr]", "snr_db": 40, "stop": "iter=200"}),
        ("bit error rate", {"snr_db": 5, "ber": "true"}),
    ],
)
def test_too_few_trials_and_how_many_would_do(tmp_path, word, keys):
    _, rows = audited(tmp_path, word, **keys)
    needed = re.search(r"about (\S+) trials would do", rows.found.item())[1].replace(",", "")
    assert audited(tmp_path, word, **keys, trials=needed)[1].empty


def test_a_mean_hides_dead_streams_and_unconverged_trials(tmp_path):
    keys = {"system": "(4x4,2)^2(3x3,1)", "algorithm": "wmmse", "stop": "rate=1e-9"}
    results, rows = audited(tmp_path, "A mean", **keys, snr_db=0, max_iterations=150)
    unfinished, dead = (~results.trials.converged).sum(), results.trials.dead_streams.mean()
    assert 0 < unfinished < 20
    assert list(rows.found) == [
        f"{unfinished} of 20 trials",
        f"{100 * dead:.3g}% of the streams are dead",
    ]
