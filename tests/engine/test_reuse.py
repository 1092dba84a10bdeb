"""An edit redoes only the work that it bears on, says why, and gives a fresh run's numbers."""

import shutil

import numpy as np
import pytest
import yaml
from pandas.testing import assert_frame_equal

import fairstream as fs
from fairstream.engine import simulation
from fairstream.engine.inventory import Inventory
from fairstream.engine.planner import make_plan
from studies import invoke, run_in_process

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("bare_report")]
EXPERIMENT = {
    "system": "(4x4,2)^3",
    "snr_db": 10,
    "trials": 24,
    "shard_trials": 16,
    "algorithm": "max_sinr",
    "stop": "rate=1e-2",
    "starts": 2,
    "fairness": ["none", "rule.py:scaled"],
    "metrics": ["tdma", "metric.py:spent"],
    "ber": {"detector": ["hard", "ml"]},
    "trace": 2,
}
FILES = {
    "rule.py": "@fs.rule\ndef scaled(problem, design):\n    return 0.5 * design.F\n",
    "metric.py": "@fs.metric\ndef spent(problem, design):\n    return 1 * design.powers[:, 0, 0]\n",
    "own.py": """
from pathlib import Path

@fs.algorithm
def damped(problem, *, step: float = 0.5, scale: Path = None):
    if step < 0:
        raise ValueError("step is negative")
    problem.H[:] = 0
    return step * float(scale.read_text() if scale else 1) * problem.start
""",
}


class Bench:
    def __init__(self, folder):
        self.folder, self.path, self.changes = folder, folder / "study.yaml", {}
        for name, text in FILES.items():
            (folder / name).write_text(f"import fairstream as fs\n{text}")

    def write(self, top=None, **changes):
        self.changes |= changes
        study = {"results": "out", "experiments": {"main": EXPERIMENT | self.changes}}
        self.path.write_text(yaml.safe_dump(study | (top or {})))
        return self

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        (self.folder / name).write_text(text.replace(old, new))
        return self

    def run(self, report=False):
        return run_in_process(self.path.read_text(), self.folder, report)

    def pending(self):
        return Inventory(make_plan(self.path)).missing().shards

    def assert_as_fresh(self, results):
        fresh = self.write(top={"results": "fresh"}).run()
        for name in "summary", "streams", "ber", "trials", "errors", "traces", "user_trials":
            assert_frame_equal(results.table(name), fresh.table(name), check_exact=True)


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path).write()


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return Bench(tmp_path_factory.mktemp("finished")).write().run().path


@pytest.fixture
def ran(bench, finished):
    """The bench with a copy of the results of EXPERIMENT."""
    shutil.copytree(finished, bench.folder / "out")


@pytest.mark.parametrize(
    "less", [{"fairness": "none"}, {"metrics": "tdma"}, {"ber": {"detector": "ml"}}, {"ber": False}]
)
def test_removing_simulates_nothing(bench, ran, less):
    bench.write(**less)
    invoke("clean", bench.path, "--yes")
    assert not bench.pending()
    bench.assert_as_fresh(bench.run())


@pytest.mark.parametrize(
    ("edit", "why", "parts"),
    [
        ({"fairness": ["dpca", "none"]}, "new: fairness=dpca", 8),
        ({"metrics": ["interference_free", "tdma"]}, "new: metrics=interference_free", 5),
        ({"ber": {"detector": ["ml_whitened", "ml"]}}, "new: detector=ml_whitened", 2),
        ({"ber": {"symbols": 3}}, "symbols changed", 2),
        (("rule.py", "0.5", "0.25"), "rule.py changed", 8),
        (("metric.py", "1 *", "2 *"), "metric.py changed", 5),
    ],
)
def test_kept_designs_spare_the_beamforming(bench, ran, monkeypatch, edit, why, parts):
    before = bench.run().timing.beamforming_seconds[0]
    if isinstance(edit, dict):
        bench.write(**edit)
    else:
        bench.edit(*edit)
    assert [len(shard.parts) for shard in bench.pending()] == [parts] * 2
    assert f"2 shards: {why}\n" in invoke("status", bench.path)
    with monkeypatch.context() as patch:
        patch.delattr(simulation, "best_start")
        results = bench.run()
    assert set(results.timing.beamforming_seconds) == {before}
    assert results.jobs.beamforming_seconds.sum() == pytest.approx(before)
    bench.assert_as_fresh(results)


def test_without_kept_designs_a_new_rule_leaves_the_others_alone(bench):
    bench.write(save_designs=False).run()
    shards = bench.write(fairness=["none", "rule.py:scaled", "dpca"]).pending()
    assert {(part.rule, shard.designs) for shard in shards for part in shard.parts} == {
        ("dpca", None)
    }
    bench.assert_as_fresh(bench.run())


@pytest.mark.parametrize(
    ("keys", "is_kept"),
    [
        ({}, False),
        ({"save_designs": True}, True),
        ({"stop": "rate=1e-2"}, True),
        ({"starts": 2}, True),
        ({"algorithm": "own.py:damped"}, True),
        ({"starts": 2, "save_trials": False}, False),
    ],
)
def test_designs_are_kept_where_they_are_dear(bench, keys, is_kept):
    shard, _ = bench.write(**{"stop": "iter=3", "starts": 1} | keys).pending()
    assert any(part.kind == "design" for part in shard.parts) == is_kept


@pytest.mark.parametrize(
    ("edit", "line"),
    [
        ({"snr_db": [10, 25]}, "2 shards: new: snr_db=25"),
        ({"trials": 32}, "1 shard: more trials"),
        ({"shard_trials": 24}, "1 shard: the trials are cut differently"),
        ({"max_iterations": 99}, "2 shards: max_iterations changed"),
        ({"top": {"seed": 2}}, "2 shards: seed changed"),
    ],
)
def test_status_says_why(bench, ran, edit, line):
    assert f"{line}\n" in invoke("status", bench.write(**edit).path)


def test_a_sweeps_new_value_runs_alone(bench):
    bench.write(algorithm={"name": "own.py:damped", "step": [0.3, 0.6]}).run()
    shards = bench.write(algorithm={"name": "own.py:damped", "step": [0.3, 0.4, 0.6]}).pending()
    assert [shard.cell.algorithm for shard in shards] == ["own.py:damped(step=0.4)"] * 2
    bench.assert_as_fresh(bench.run())  # though each shard's method spoils its copy of H


def test_labels_neither_simulate_nor_aggregate(bench):
    table = bench.write(algorithm="own.py:damped").run(report=True).path / "summary.parquet"
    before, labelled = table.stat().st_ino, {"name": "own.py:damped", "label": "Proposed"}
    bench.write(algorithm=labelled)
    assert "The report is still to be made" in invoke("status", bench.path)
    assert bench.run(report=True).study["experiments"]["main"]["algorithm"] == [labelled]
    assert table.stat().st_ino == before and "up to date" in invoke("status", bench.path)


def test_figures_and_tables_neither_simulate_nor_aggregate(bench, ran):
    before = (table := bench.run().path / "summary.parquet").stat().st_ino
    figure = {"x": "snr_db", "y": "sum_rate", "title": "Rates"}
    rates = {"rows": "fairness", "columns": "snr_db", "value": "sum_rate"}
    results = bench.write(top={"figures": {"f": figure}, "tables": {"t": rates}}).run(report=True)
    assert results.study["figures"]["f"]["title"] == "Rates" and table.stat().st_ino == before


def test_a_changed_parameter_file_reruns_its_own_shards(bench):
    F = fs.draw("(4x4,2)^3", 24)[1]
    np.save(bench.folder / "F.npy", F)
    (bench.folder / "scale.txt").write_text("1")
    own, stored = "own.py:damped(scale=scale.txt)", "from_file(path=F.npy,unit=noise)"
    bench.write(algorithm=["eigen", own, stored], fairness="none").run()
    (bench.folder / "scale.txt").write_text("0.5")
    assert {shard.cell.algorithm for shard in bench.pending()} == {own}
    bench.run()
    np.save(bench.folder / "F.npy", 2 * F)
    assert {shard.cell.algorithm for shard in bench.pending()} == {stored}
    assert "2 shards: F.npy changed" in invoke("status", bench.path)
    assert bench.run().summary.total_power[1:].tolist() == pytest.approx([30 / 16, 24])
