"""How work is cut into tasks, and how a task goes on after a failure."""

import json
import re

import numpy as np
import pytest

from fairstream import FairstreamError
from fairstream.engine import cost, simulation
from fairstream.engine.inventory import Inventory
from fairstream.engine.planner import make_plan
from fairstream.engine.tasks import LOCAL, QUEUED, split
from fairstream.engine.work import run_task
from lab import ROOT
from studies import SMALL


def planned(folder, text, **config):
    (folder / "study.yaml").write_text(text)
    plan = make_plan(folder / "study.yaml", config)
    return plan, Inventory(plan).missing()


@pytest.mark.parametrize("cores", [1, 2, 16, 64])
def test_the_papers_jobs_fill_the_cores_and_cost_alike(tmp_path, cores):
    plan = make_plan(ROOT / "config/paper.yaml", {"results": tmp_path})
    missing = Inventory(plan).missing()
    tasks = [each for each in split(plan, missing, cores, LOCAL) if each.shards]
    made = [shard.name for task in tasks for shard in task.shards]
    assert sorted(made) == sorted(shard.name for shard in missing.shards)
    assert 0.8 * cores <= len(tasks) < len(made) / 2
    seconds = [task.seconds(plan) for task in tasks]
    assert max(seconds) <= np.mean(seconds) + max(map(cost.seconds, missing.shards))


def test_a_job_reads_its_inputs_once(tmp_path, monkeypatch):
    plan, missing = planned(tmp_path, SMALL.replace("snr_db: 10", "snr_db: [0, 5, 10]"))
    read, calls = simulation.read_inputs, []
    monkeypatch.setattr(simulation, "read_inputs", lambda *x: calls.append(x) or read(*x))
    run_task(plan, missing)
    assert len(calls) == 1 and len(Inventory(plan).shards_in_use()) == 3


def test_a_retry_goes_on_and_keep_going_passes_a_failed_shard(tmp_path):
    (tmp_path / "own.py").write_text(
        "import pathlib, fairstream as fs\n@fs.algorithm\ndef f(problem):\n"
        "    assert problem.snr_db != 5 or pathlib.Path(__file__).with_name('mended').exists()\n"
        "    return problem.start\n"
    )
    text = SMALL.replace("snr_db: 10", "snr_db: [0, 5, 10]").replace("max_sinr", "own.py:f")
    plan, missing = planned(tmp_path, text)
    for keep_going, count in (False, 1), (True, 2):
        with pytest.raises(FairstreamError, match="at 5 dB"):
            run_task(plan, missing, keep_going=keep_going)
        assert len(Inventory(plan).shards_in_use()) == count
    kept = {path: path.stat().st_ino for path in plan.folder.rglob("*.h5")}
    (tmp_path / "mended").touch()
    run_task(plan, missing)
    assert Inventory(plan).is_simulated()
    assert all(path.stat().st_ino == inode for path, inode in kept.items())


def test_shards_of_unknown_cost_use_every_core(tmp_path):
    (tmp_path / "own.py").write_text(
        "import fairstream as fs\n@fs.rule\ndef rule(problem, design):\n    return design\n"
    )
    for rule, count in ("dpca", 1), ("own.py:rule", 4):
        plan, missing = planned(tmp_path, f"{SMALL}    shard_trials: 1\n    fairness: {rule}")
        assert sum(bool(task.shards) for task in split(plan, missing, 4, QUEUED)) == count


def test_a_forced_task_redoes_each_file_once(tmp_path):
    plan, missing = planned(tmp_path, SMALL.replace("snr_db: 10", "snr_db: [0, 5]"))

    def times():
        return [(plan.folder / name).stat().st_mtime_ns for name in missing.files]

    run_task(plan, missing)
    first, forced = times(), missing.forced(plan.folder)
    run_task(plan, forced)
    second = times()
    run_task(plan, forced)  # as its retry would
    assert not set(first) & set(second) and times() == second


def test_names_say_what_is_simulated_and_follow_the_files(tmp_path):
    def names(text):
        return [task.name for task in split(*planned(tmp_path, text), cores=1)]

    text = SMALL.replace("snr_db: 10", "snr_db: [-2.5, 5, 10]").replace("max_sinr", "[zf, dia]")
    inputs, shard = names(text)
    assert re.fullmatch(r"inputs/2x2-1-3_rayleigh_[0-9a-f]{8}", inputs)
    assert re.fullmatch(r"shard/dia_zf_2x2-1-3_-2.5dB_to_10dB_[0-9a-f]{8}", shard)
    assert names(text.replace("zf, dia", "dia, zf")) == [inputs, shard]
    assert not {inputs, shard} & set(names(f"seed: 2\n{text}"))


DOWNLINK = """\
experiments:
  large: {system: "(128x(1,1)^64)^1", snr_db: [0, 10, 20, 30], trials: 1000, algorithm: [zf, rzf]}
"""


@pytest.mark.parametrize("cores", [1, 2, 16, 64])
def test_a_large_downlink_takes_few_jobs(tmp_path, cores):
    assert len(split(*planned(tmp_path, DOWNLINK), cores)) <= 4 * cores


def test_a_users_method_on_a_large_system_gets_long_shards(tmp_path):
    (tmp_path / "own.py").write_text(
        "import fairstream as fs\n@fs.algorithm\ndef f(problem):\n    return problem.start\n"
    )
    plan, _ = planned(tmp_path, DOWNLINK.replace("[zf, rzf]", "own.py:f"))
    assert plan.points[0].shard_trials >= 1000


def test_snakemake_is_needed_only_for_tasks_that_can_run_at_once(tmp_path):
    growing = SMALL.replace("20", "2000") + "    precision: {sum_rate: 0.01}"
    for text, is_needed in (SMALL, False), (DOWNLINK, True), (growing, True):
        assert Inventory(planned(tmp_path, text)[0]).has_parallel_tasks(4) == is_needed


def test_algorithms_that_share_costly_estimates_share_a_job(tmp_path):
    experiment = {"system": "(100x(1,1)^10)^16", "link": "up", "snr_db": 0, "trials": 7}
    experiment["channel"] = {"model": "local_scattering", "estimator": "pilots(length=10)"}
    experiment["algorithm"] = ["eigen", "rzf", "mmse"]
    plan, missing = planned(tmp_path, json.dumps({"experiments": {"e": experiment}}))
    jobs = [task.shards for task in split(plan, missing, 64, LOCAL) if task.shards]
    assert [(len(shards), len({x.trials for x in shards})) for shards in jobs] == [(3, 1)] * 7
