"""Reading results: inputs, replay and paired differences."""

import json
import shutil

import numpy as np
import pytest
from scipy import stats

import fairstream as fs
from fairstream.engine.inventory import Inventory
from fairstream.engine.planner import make_plan
from fairstream.methods.channels import rayleigh
from studies import run_in_process

STUDY = """
    seed: 3
    experiments:
      saved:
        system: (4x4,2)^3
        snr_db: [0, 10]
        trials: {0: 60, 10: 90}
        algorithm: [max_sinr, wmmse]
        stop: iter=30
        fairness: [none, dpca]
        ber: {symbols: 5}
      redrawn:
        system: (4x4,2)^2(3x3,1)
        channel: {rician_k: 2, csi_error: 0.01}
        snr_db: 10
        trials: 50
        shard_trials: 16
        algorithm: dia
        starts: [1, 3]
        stop: rate=1e-3
        fairness: target_db=5
        save_inputs: false
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_in_process(STUDY, tmp_path_factory.mktemp("study"))


def test_any_row_of_trials_can_be_replayed(results):
    for _, row in results.trials.iloc[::37].iterrows():
        replay = results.replay(row)
        assert fs.sum_rate(replay.H, replay.design) == row.sum_rate
        assert replay.design.iterations == row.iterations
        assert replay.sinr[0, 1, 1] == row.sinr_2_2


def test_a_frame_of_one_row_can_be_replayed(results):
    replay = results.replay(frame := results.trials.iloc[[7]])
    assert fs.sum_rate(replay.H, replay.design) == frame.sum_rate.item()


def test_replay_by_keys_typed_as_in_a_study(results):
    replay = results.replay("redrawn", starts=3, stop="rate=0.001", algorithm="DIA", trial=49)
    assert replay.U0.shape == (3, 1, 3, 4, 2)
    assert (replay.H_estimate != replay.H).any()
    assert replay.design.target_met.shape == (1, 3)


def test_the_study_in_the_provenance_plans_the_same_shards(results, tmp_path):
    (tmp_path / "again.yaml").write_text(json.dumps(results.study, indent=1))
    missing = Inventory(make_plan(tmp_path / "again.yaml")).missing()
    assert {shard.name for shard in missing.shards} == set(results.jobs.shard)


def test_inputs_are_those_of_draw(results):
    H, U0 = fs.draw("(4x4,2)^3", 90, seed=3)
    for trials, index in (None, slice(90)), (5, slice(5)), ([70, 2, 2], [70, 2, 2]):
        stored = results.inputs("saved", trials)
        np.testing.assert_array_equal(stored[0], H[index])
        np.testing.assert_array_equal(stored[1], U0[index])


def test_a_moved_folder_without_its_inputs_still_gives_them(results, tmp_path):
    shutil.copytree(results.path, tmp_path / "moved", ignore=shutil.ignore_patterns("inputs"))
    H = fs.open_results(tmp_path / "moved").inputs("saved")[0]
    np.testing.assert_array_equal(H, results.inputs("saved")[0])


def test_redrawn_inputs_that_differ_are_refused(results, monkeypatch):
    drawn = rayleigh.gaussian
    monkeypatch.setattr(rayleigh, "gaussian", lambda *arguments: drawn(*arguments).conj())
    with pytest.raises(fs.FairstreamError, match=r"redrawing gives others.*FMA") as refusal:
        results.inputs("redrawn", range(20, 22), starts=1)
    assert "numpy" not in str(refusal.value)
    monkeypatch.setitem(results.provenance["versions"], "numpy", "1.0")
    with pytest.raises(fs.FairstreamError, match=r"also had numpy 1\.0, not"):
        results.inputs("redrawn", range(20, 22), starts=1)


def test_a_paired_difference_is_the_paired_t_interval(results):
    a, b = {"algorithm": "wmmse"}, {"algorithm": "max_sinr"}
    [row] = results.compare("sum_rate", a, b, snr_db=10, fairness="none").itertuples()
    rates = (results.table("trials", **side, snr_db=10.0, fairness="none") for side in (a, b))
    interval = stats.ttest_rel(*(table.sum_rate for table in rates)).confidence_interval()
    np.testing.assert_allclose([row.low, row.high], interval)
    assert (row.trials, row.failed) == (90, 0)


def test_only_the_channels_that_both_ran_are_compared(results):
    table = results.compare("min_sinr", {"snr_db": 10}, {"snr_db": 0}, experiment="saved")
    assert list(table.trials) == [60] * 4


def test_a_ber_difference_counts_only_the_bits_that_were_sent(results):
    table = results.compare("ber", {"algorithm": "wmmse"}, {"algorithm": "max_sinr"})
    ber = results.ber_summary.set_index(["algorithm", "snr_db", "fairness"])
    assert (ber.bits["wmmse"] < ber.bits["max_sinr"]).all()
    np.testing.assert_allclose(table.difference, ber.ber["wmmse"] - ber.ber["max_sinr"])


def test_a_ber_difference_at_equal_bits_is_a_paired_t_interval_too(results):
    keys = {"algorithm": "max_sinr", "snr_db": 0}
    [row] = results.compare("ber", {"fairness": "dpca"}, {"fairness": "none"}, **keys).itertuples()
    H, U0 = results.inputs("saved", 60)
    design = fs.beamform(H, U0, **keys, stop="iter=30")
    designs = fs.equalize(H, design, rule="dpca"), design
    bers = (fs.bit_errors(H, each, symbols=5, seed=3).sum((1, 2)) / 60 for each in designs)
    np.testing.assert_allclose([row.low, row.high], stats.ttest_rel(*bers).confidence_interval())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.inputs("save"), "Did you mean 'saved'"),
        (lambda r: r.inputs("redrawn"), r"choose starts= from \[1, 3\]"),
        (lambda r: r.inputs("saved", [90]), "trials 0 to 89"),
        (lambda r: r.replay("saved", trial=0), "choose snr_db="),
        (lambda r: r.replay(r.summary.iloc[0], trial=60), "from 0 to 59"),
        (lambda r: r.replay(r.trials.head(3)), "one row, and this frame has 3"),
        (lambda r: r.replay(7), "a row of a table"),
        (lambda r: r.compare("sumrate", {"starts": 1}, {"starts": 3}), "Did you mean 'sum_rate'"),
        (lambda r: r.compare("sum_rate", "dia", "wmmse"), "both sides by the same keys"),
        (lambda r: r.table("summary", algorithms="dia"), "Did you mean 'algorithm'"),
        (lambda r: fs.open_results(r.path / "absent"), "no finished results"),
    ],
)
def test_refusals(results, call, message):
    with pytest.raises(fs.FairstreamError, match=message):
        call(results)
