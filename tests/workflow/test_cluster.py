"""Batches, and what the Slurm profile would submit. tests/slurm/run.sh runs a real Slurm."""

import re

import numpy as np
import pytest

from fairstream import FairstreamError
from fairstream.cli.log import Log
from fairstream.engine import cost, simulation
from fairstream.engine.planner import make_plan
from fairstream.engine.schedule import Schedule
from fairstream.engine.tasks import LOCAL, QUEUED, batched
from fairstream.engine.work import work_through
from fairstream.workflow.dispatch import Dispatch
from studies import SMALL
from workflow.lab import EXPERIMENT, HERE


def planned(folder, text, **config):
    (folder / "study.yaml").write_text(text)
    plan = make_plan(folder / "study.yaml", config)
    return plan, Schedule(plan).state()


@pytest.mark.parametrize("cores", [1, 2, 16, 64])
def test_the_papers_jobs_fill_the_cores_and_cost_alike(tmp_path, cores):
    plan = make_plan(HERE.parents[1] / "config/paper.yaml", {"results": tmp_path})
    state = Schedule(plan).state()
    batches = [each for each in batched(plan, state, cores, LOCAL) if each.orders]
    made = [order.name for batch in batches for order in batch.orders]
    assert sorted(made) == sorted(order.name for order in state.orders)
    assert 0.8 * cores <= len(batches) < len(made) / 2
    seconds = [batch.seconds(plan) for batch in batches]
    assert max(seconds) <= np.mean(seconds) + max(map(cost.seconds, state.orders))


def test_a_job_reads_its_inputs_once(tmp_path, monkeypatch):
    plan, state = planned(tmp_path, SMALL.replace("snr_db: 10", "snr_db: [0, 5, 10]"))
    read, calls = simulation.read_inputs, []
    monkeypatch.setattr(simulation, "read_inputs", lambda *x: calls.append(x) or read(*x))
    work_through(plan, state)
    assert len(calls) == 1 and Schedule(plan).state().done == 3


def test_a_retry_goes_on_and_keep_going_passes_a_failed_shard(tmp_path):
    (tmp_path / "own.py").write_text(
        "import pathlib, fairstream as fs\n@fs.algorithm\ndef f(problem):\n"
        "    assert problem.snr_db != 5 or pathlib.Path(__file__).with_name('mended').exists()\n"
        "    return problem.start\n"
    )
    text = SMALL.replace("snr_db: 10", "snr_db: [0, 5, 10]").replace("max_sinr", "own.py:f")
    plan, state = planned(tmp_path, text)
    for keep_going, done in (False, 1), (True, 2):
        with pytest.raises(FairstreamError, match="at 5 dB"):
            work_through(plan, state, keep_going=keep_going)
        assert Schedule(plan).state().done == done
    kept = {path: path.stat().st_ino for path in plan.folder.rglob("*.h5")}
    (tmp_path / "mended").touch()
    work_through(plan, state)
    assert Schedule(plan).state().is_complete
    assert all(path.stat().st_ino == inode for path, inode in kept.items())


def test_time_follows_the_likely_cost_under_the_ceiling(tmp_path):
    def minutes(text, **config):
        plan, state = planned(tmp_path, text, **config)
        name = (dispatch := Dispatch(plan)).add(state, 64, QUEUED)[-1]
        return [dispatch.minutes(dispatch.seconds(name), attempt) for attempt in (1, 2, 3)]

    text = SMALL.replace("max_sinr", "gauss_newton").replace("iter=3", "rate=1e-3")
    text = text.replace("(2x2,1)", "(4x4,2)").replace("20", "1000")
    first, second, third = minutes(text)
    assert first < 10 and first < second < third <= 240
    assert minutes(text, max_job_minutes=first + 1) == [first, first + 1, first + 1]
    endless = text.replace("rate=1e-3", "iter=1e9") + "    max_iterations: 1e9"
    assert minutes(endless) == [240] * 3


def test_shards_of_unknown_cost_use_every_core(tmp_path):
    (tmp_path / "own.py").write_text("def rule(H, U, V, p, P):\n    return p\n")
    for rule, count in ("dpca", 1), ("own.py:rule", 4):
        plan, state = planned(tmp_path, f"{SMALL}    shard_trials: 1\n    fairness: {rule}")
        assert sum(bool(batch.orders) for batch in batched(plan, state, 4, QUEUED)) == count


def test_memory_counts_a_channel_file_that_a_shard_loads(tmp_path):
    def megabytes(trials):
        np.savez(tmp_path / "H.npz", np.ones((trials, 3, 3, 2, 2), complex))
        plan, state = planned(tmp_path, SMALL + "    channel: {file: H.npz}\n    save_inputs: no")
        return (dispatch := Dispatch(plan)).megabytes(*dispatch.add(state, 1, QUEUED))

    assert megabytes(50_000) - megabytes(20) > 50_000 * 36 * 16 / 2**20


def test_the_profile_submits_many_shards_as_one_job(lab):
    long = EXPERIMENT | {
        "algorithm": "gevd",
        "stop": "iter=5e4",
        "trials": 4e4,
        "shard_trials": 2e4,
    }
    lab.write(others={"long": long}, algorithm="dia", trials=200, shard_trials=2)
    profile = lab.project / "workflow/profiles/slurm"
    lab.run("--profile", profile, "--dry-run", "--set-resources", "shard:mem_mb=1234")
    texts = [text.partition("\n\n")[0] for text in lab.output.split("rule shard:")[1:]]
    assert "102 shards: not yet run" in lab.output
    assert all("mem_mb=1234" in text for text in texts)
    *short, first, second = sorted(int(re.search(r"runtime=(\d+)", text)[1]) for text in texts)
    assert len(short) <= 1 and 15 < first <= second <= 240


def test_slurms_reasons_are_passed_on(tmp_path, capsys):
    log = Log(tmp_path)
    log.path.write_text(
        "Error in rule shard:\n"
        "    message: SLURM-job '7' failed, SLURM status is: 'TIMEOUT'. Reason: Unknown.For more\n"
        "===== A Job preemption  occured! =====\n"
        "Error in rule inputs:\n"
        "    message: SLURM sbatch failed. The error message was 'sbatch: error: no such\n"
        "sbatch: error: partition'.\n    sbatch call:\n"
    )
    log.relay()
    said = capsys.readouterr().err
    assert said.count("warning") == 3 and "preempted" in said
    for text in said, log.cause():
        assert "'TIMEOUT'" in text and "no such sbatch: error: partition" in text
