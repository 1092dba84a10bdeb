"""The results as a database: origins, several folders, crossings, designs and merging."""

import os
import socket
import subprocess
from datetime import UTC, datetime

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fairstream as fs
from fairstream.storage import layout
from studies import SMALL, contents, invoke, run_in_process

STUDY = """
seed: 18446744073709551615
experiments:
  main:
    system: (4x4,2)^3
    snr_db: [0, 10]
    trials: 200
    shard_trials: 64
    algorithm: max_sinr
    stop: rate=1e-2
    fairness: [none, dpca]
    ber: {symbols: 20}
"""
SIDES = {"fairness": "none"}, {"fairness": "dpca"}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_in_process(STUDY, tmp_path_factory.mktemp("database"), name="it's")


def test_every_table_names_its_study_and_seed(results):
    for name in layout.TABLES.keys() - {"traces"}:
        table = results.table(name)
        assert set(table.study) == {"it's"} and set(table.seed) == {2**64 - 1}


def test_jobs_say_when_where_and_from_which_commit(tmp_path):
    def git(*words):
        who = "-c", "user.name=n", "-c", "user.email=n@example.org", "-c", "commit.gpgsign=false"
        return subprocess.check_output(["git", *who, *words], cwd=tmp_path, text=True).strip()

    began = datetime.now(UTC).replace(microsecond=0)
    [job] = run_in_process(SMALL, tmp_path).jobs.itertuples()
    assert job.host == socket.gethostname() and job.processor and job.version
    assert began <= datetime.fromisoformat(job.finished) <= datetime.now(UTC)
    assert pd.isna(job.commit) and pd.isna(job.dirty)
    (tmp_path / "study.yaml").write_text(text := SMALL.replace("10", "[10, 20]"))
    for words in ["init", "-q"], ["add", "study.yaml"], ["commit", "-qm", "A study"]:
        git(*words)
    run_in_process(text, tmp_path)
    jobs = run_in_process(SMALL.replace("10", "[10, 20, 30]"), tmp_path).jobs
    assert jobs.commit.tolist()[1:] == [git("rev-parse", "HEAD")] * 2
    assert jobs.dirty.tolist() == [None, False, True]


def test_a_query_stacks_folders_whose_columns_differ(results, tmp_path):
    other = run_in_process(SMALL + "    metrics: tdma", tmp_path).path
    sql = "select folder, study, count(*), count(tdma) from summary group by all order by 2"
    rows = invoke("query", results.path, other, sql, "--format", "csv").splitlines()[1:]
    assert rows == [f"{results.path},it's,4,0", f"{other},study,1,1"]


def test_messages_say_what_to_do(results, tmp_path):
    for command in (
        ["query", tmp_path / "no", "from summary"],
        ["diff", results.path, tmp_path / "no"],
    ):
        assert "Give the study's `results`" in invoke(*command, fails=True)
    assert "glossary" in invoke("query", results.path, "select rat from summary", fails=True)
    bare = run_in_process(SMALL + "    save_trials: false\n    fairness: [none, dpca]", tmp_path)
    for call, message in [
        (lambda: bare.compare("sinr_ratio", *SIDES), "needs save_trials: true"),
        (lambda: bare.designs("small"), "with save_designs: true"),
        (bare.snr_at, "needs ber: true"),
        (lambda: bare.compare("sum_rate", other=results, snr_db=0), "no row has snr_db=0"),
        (lambda: results.snr_at(ber=5), "ber must be a number"),
    ]:
        with pytest.raises(fs.FairstreamError, match=message):
            call()


def test_designs_are_the_algorithms_in_the_order_asked(results):
    H, U0 = results.inputs("main")
    expected = fs.beamform(H, U0, algorithm="max_sinr", snr_db=10, stop="rate=1e-2")
    for trials, index in (None, slice(200)), (70, slice(70)), ([150, 3, 9, 3], [150, 3, 9, 3]):
        found = results.designs("main", trials, snr_db=10)
        for name in "precoders", "receivers", "powers", "iterations", "converged":
            assert_array_equal(getattr(found, name), getattr(expected, name)[index])
    row = results.table("trials", snr_db=10.0, fairness="dpca").iloc[77]
    fair = fs.equalize(H[[77]], results.designs(row), rule="dpca")
    assert fs.sum_rate(H[[77]], fair) == row.sum_rate
    with h5py.File(results.path / results.jobs.shard.iloc[-1]) as file:
        assert_array_equal(file["design/U"], expected.precoders[192:])


@pytest.mark.parametrize("metric", ["sinr_ratio", "errors_std"])
def test_differences_that_are_no_means_agree_with_the_paired_bootstrap(results, metric):
    [row] = results.compare(metric, *SIDES, snr_db=0).itertuples()
    published = results.table("summary" if metric == "sinr_ratio" else "ber_summary", snr_db=0.0)
    assert_allclose([row.a, row.b], published[metric])

    H, design = results.inputs("main")[0], results.designs("main", snr_db=0)
    designs = design, fs.equalize(H, design, rule="dpca")
    if metric == "sinr_ratio":
        values = [fs.sinr(H, each) for each in designs]
    else:
        values = [fs.bit_errors(H, each, symbols=20, seed=2**64 - 1) for each in designs]

    def gap(trials):
        a, b = (
            (x.max(1) / x.min(1)).mean() if metric == "sinr_ratio" else x.std(ddof=1)
            for x in (each[trials].sum(0) for each in values)
        )
        return a - b

    scipys = stats.bootstrap([np.arange(200)], gap, method="percentile", rng=1)
    assert row.difference_se == pytest.approx(scipys.standard_error, rel=0.25)
    assert row.low < row.difference - 1.96 * row.difference_se < row.high


def test_one_side_may_be_in_another_folder(results, tmp_path):
    other = run_in_process(STUDY.replace("[none, dpca]", "dpca"), tmp_path)
    for metric in "ber", "sum_rate":
        assert results.compare(metric, *SIDES, other=other.path).equals(
            results.compare(metric, *SIDES)
        )
    assert results.compare("sum_rate", other=other).difference.tolist() == [0, 0]


def test_snr_at_interpolates_in_log_ber(results):
    ber = results.table("ber_summary", fairness="none").ber
    [row] = results.snr_at(ber=ber[0] ** 0.75 * ber[1] ** 0.25, fairness="none").itertuples()
    assert row.low < row.snr_db == pytest.approx(2.5) and row.snr_db < row.high
    assert results.snr_at(ber=0.4)[["snr_db", "low", "high"]].isna().all(axis=None)


def test_merge_takes_sound_files_and_replaces_nothing(tmp_path, monkeypatch):
    whole = SMALL.replace("10", "[0, 10, 20, 30]")
    for name in "mine", "theirs":
        (tmp_path / name).mkdir()
    mine = run_in_process(SMALL, tmp_path / "mine").path
    with monkeypatch.context() as patch:
        patch.setattr("fairstream.engine.origin._machine", lambda: {"processor": "theirs"})
        theirs = run_in_process(whole, tmp_path / "theirs")
    new, had, cut, misnamed = (theirs.path / name for name in theirs.jobs.shard)
    os.truncate(cut, 900)
    misnamed.write_bytes(had.read_bytes())
    before = contents(mine)

    listed = invoke("merge", theirs.path, mine, "--dry-run")
    assert f"{theirs.jobs.shard[0]}\n" in listed and listed.count("Skipped") == 2
    assert contents(mine) == before
    assert "Copied 1 files" in invoke("merge", theirs.path, mine)
    assert contents(mine) == before | {theirs.jobs.shard[0]: new.read_bytes()}
    merged = run_in_process(whole, tmp_path / "mine")
    assert (merged.jobs.processor == "theirs").tolist() == [True, False, False, False]
    assert merged.trials.equals(theirs.trials)
    assert "Copied 5 files" in invoke("merge", mine, tmp_path / "new")
    other = run_in_process("seed: 2\n" + SMALL, tmp_path).path
    before = contents(mine)
    assert "has the seed 2, and" in invoke("merge", other, mine, fails=True)
    run_in_process(SMALL, tmp_path)
    assert "Skipped 2 files of another seed: 2" in invoke("merge", other, mine)
    assert contents(mine) == before
    assert "no shards or inputs" in invoke("merge", tmp_path / "no", mine, fails=True)
