"""What an edit reruns, and that nothing stale stays."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest

import fairstream as fs
from lab import assert_same_answer, copy_project

pytestmark = pytest.mark.slow

PEAK = """
from fairstream.engine.estimates import mean_columns
from fairstream.engine.part import Part
from fairstream.storage.moments import Moments

class PeakPart(Part):
    @classmethod
    def wanted_by(cls, experiment, methods):
        return (cls(rule=str(rule)) for rule in experiment.fairness)

    def evaluate(self, batch):
        return {"peak": Moments.of(abs(batch.block.true.H).max((1, 2, 3, 4))[None, None])}

    def mean_rows(self, sums, system):
        return {"summary": mean_columns(["peak"], sums["peak"])}

    def seconds(self, cell, trials):
        return 0
"""


def test_new_values_run_only_their_shards_and_removed_ones_leave(base, done):
    small = {"trials": 48}  # one full shard of the base run for each algorithm
    for change, new, mark in [
        ({"snr_db": [10.0, -2.5]}, 2, "_-2.5dB_"),
        ({"algorithm": ["gevd", "max_sinr"]}, 1, "/gevd/"),
        ({"stop": ["Rate = 0.01", "iter=3"], "algorithm": "dia"}, 1, "_iter-3_"),
    ]:
        made = done.write(**small, **change).run()
        assert len(made) == new and all(mark in name for name in made)
    results = done.open()
    for table in results.summary, results.trials, results.ber, results.jobs:
        assert set(table.algorithm) == {"dia"} and set(table.snr_db) == {10}
    assert not (done.results / "report.html").exists()  # it showed the old rows
    assert done.write().run() == []
    assert_same_answer(done.open(), base.open())


def test_more_trials_keep_every_full_shard(base, done):
    made = done.write(trials=96).run()
    assert [name.rpartition("/")[2][:6] for name in made] == ["48-96."] * 2
    assert set(done.open().summary.trials) == {96}
    first = done.open().trials.query("trial < 64").reset_index(drop=True)
    assert first.equals(base.open().trials)


def test_an_edit_of_dia_reruns_only_dia(base, done):
    done.edit("methods/algorithms/dia.py", "NULL = 1e-10", "NULL = 0.3")
    made = done.launch()
    assert len(made) == 2 and all(name.startswith("shards/dia/") for name in made)
    assert_same_answer(done.open(), base.open(), algorithm="max_sinr")
    new, old = (lab.open().table("trials", algorithm="dia").sum_rate for lab in (done, base))
    assert not np.allclose(new, old)


def test_an_edit_of_shared_numerics_reruns_all_on_fresh_machine_code(base, done):
    """The cache is warm, and the kernel that changes is in another file than the edit."""
    zeros = "(X * vector(X.columns, lambda j: 0 * X.norm2(j))).stored()"
    done.edit("lanes/orthogonal.py", "", f"\ndef range_basis(X):\n    return {zeros}\n")
    assert len(done.launch()) == 4
    new, old = done.open().trials, base.open().trials
    assert (new.sum_rate_filtered == 0).all() and (old.sum_rate_filtered > 1).all()
    assert new.sum_rate.equals(old.sum_rate)


def test_a_new_built_in_column_keeps_the_designs(base, done):
    column = """
@column(BY_TRIAL, "twice the rate")
def twice(outcome):
    "Twice the sum-rate."
    return 2 * outcome.metrics.sum_rate
"""
    done.edit("storage/columns.py", "", column)
    done.launch()
    new, old = done.open(), base.open()
    assert new.trials.twice.equals(2 * old.trials.sum_rate)
    assert set(base.shards()) < set(done.shards())
    assert new.jobs.beamforming_seconds.sum() == old.jobs.beamforming_seconds.sum()


def test_a_new_channel_key_and_a_new_kind_of_part_each_need_two_files(lab):
    key = 'tilt_db: float = _number("tilt", "dB", "Of all links.", GAINS_DB)\n    conjugate: bool'
    lab.edit("channels/keys.py", "conjugate: bool", key)
    lab.edit("channels/drop.py", "or 0, by_kind)", "or 0, by_kind + channel.tilt_db)")

    (lab.project / "sim/fairstream/engine/parts/peak.py").write_text(PEAK)
    lab.edit("storage/schema.py", "| ratio |", '| ratio | means("peak") |')
    lab.edit("storage/schema.py", "", 'OTHERS["peak"] = Term("peak", "", "The largest entry.")')

    lab.write(algorithm="dia", fairness="none", ber=False, channel={"tilt_db": [0, 20]}).launch()
    summary = pd.read_parquet(lab.results / "summary.parquet")
    largest = abs(fs.draw("(4x4,2)^3", 64)[0]).max((1, 2, 3, 4)).mean()
    assert summary.tilt_db.tolist() == [0, 20]
    assert summary.peak.tolist() == pytest.approx([largest, 10 * largest])


def test_an_edit_of_the_report_reruns_only_the_report(done):
    tables, page = ((done.results / name).stat() for name in ("summary.parquet", "report.html"))
    done.edit("report/build.py", "results.summary", "results.streams")
    assert done.launch(by="snakemake", target="all") == []
    assert (done.results / "summary.parquet").stat().st_mtime_ns == tables.st_mtime_ns
    assert (done.results / "report.html").stat().st_mtime_ns > page.st_mtime_ns


def test_comments_docstrings_touch_and_a_fresh_clone_rerun_no_shard(done):
    done.project = copy_project(done.project, done.folder / "project")
    done.edit("methods/algorithms/dia.py", '"""Distributed', '# A note.\n\n"""Iterative')
    done.edit(
        "lanes/orthogonal.py", "def gram_schmidt(X: Matrix)", "def gram_schmidt(\nX: Matrix,)"
    )
    shutil.rmtree(done.folder / ".snakemake")
    for path in (
        *done.project.rglob("*"),
        done.folder / "study.yaml",
        *done.results.glob("inputs/*/*"),
    ):
        os.utime(path)
    assert done.launch(by="snakemake", target="all") == []
    assert "Nothing to be done" in done.output


def test_a_changed_seed_and_back_never_shows_old_numbers(base, done):
    assert len(done.write(seed=2).run()) == 4
    assert not set(done.open().trials.sum_rate) & set(base.open().trials.sum_rate)
    assert not (done.results / "report.html").exists()
    shutil.rmtree(done.folder / ".snakemake")
    assert done.write(seed=1).launch(by="snakemake") == []
    assert done.open().provenance["seed"] == 1
    assert_same_answer(done.open(), base.open())


def test_a_deleted_and_a_damaged_table_come_back(base, done):
    os.truncate(done.results / "summary.parquet", 100)
    (done.results / "streams.parquet").unlink()
    assert done.launch(by="snakemake", target="all") == []
    assert_same_answer(done.open(), base.open())
    assert (done.results / "report.html").exists()


def test_users_files_count_by_content(lab):
    """A rule, a module that it imports, and a channel file."""
    rule = "import fairstream as fs\nfrom helper import SHARE\n"
    rule += "@fs.rule\ndef rule(problem, design):\n    return SHARE**0.5 * design.F\n"
    (lab.folder / "own.py").write_text(rule)
    lab.write(
        system="(1x1,1)",
        algorithm="max_sinr",
        trials=4,
        fairness="own.py:rule",
        channel={"file": "H.npy"},
        ber=False,
    )
    for gain, share in (1, 1), (1, 0.5), (2, 0.5):
        np.save(lab.folder / "H.npy", np.full((4, 1, 1, 1, 1), gain * 1j))
        (lab.folder / "helper.py").write_text(f"SHARE = {share}")
        assert len(lab.run()) == 1
        assert lab.open().streams.sinr.item() == pytest.approx(10 * gain**2 * share)
