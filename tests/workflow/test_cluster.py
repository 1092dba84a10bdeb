"""What the Slurm profile would submit. tests/slurm/run.sh runs a real Slurm."""

import re

import numpy as np
import pytest

from fairstream.engine.inventory import Inventory
from fairstream.engine.planner import make_plan
from fairstream.engine.tasks import QUEUED, split
from fairstream.workflow import cluster
from fairstream.workflow.log import Log
from lab import EXPERIMENT
from studies import SMALL

pytestmark = pytest.mark.slow


def planned(folder, text, **config):
    (folder / "study.yaml").write_text(text)
    plan = make_plan(folder / "study.yaml", config)
    return plan, Inventory(plan).missing()


def test_time_follows_the_likely_cost_under_the_ceiling(tmp_path):
    def minutes(text, **config):
        plan, missing = planned(tmp_path, text, **config)
        seconds = cluster.task_seconds(plan, split(plan, missing, 64, QUEUED)[-1])
        return [cluster.minutes(plan, seconds, attempt) for attempt in (1, 2, 3)]

    text = SMALL.replace("max_sinr", "gauss_newton").replace("iter=3", "rate=1e-3")
    text = text.replace("(2x2,1)", "(4x4,2)").replace("20", "1000")
    first, second, third = minutes(text)
    assert first < 10 and first < second < third <= 240
    assert minutes(text, max_job_minutes=first + 1) == [first, first + 1, first + 1]
    endless = text.replace("rate=1e-3", "iter=1e9") + "    max_iterations: 1e9"
    assert minutes(endless) == [240] * 3


def test_memory_counts_a_channel_file_that_a_shard_loads(tmp_path):
    def megabytes(trials):
        np.savez(tmp_path / "H.npz", np.ones((trials, 3, 3, 2, 2), complex))
        plan, missing = planned(tmp_path, SMALL + "    channel: {file: H.npz}\n    save_inputs: no")
        return missing.megabytes(plan)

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
    options = "--profile", profile, "--dry-run", "--set-resources", "shard:mem_mb=1234"
    lab.launch(*options, by="snakemake")
    texts = [text.partition("\n\n")[0] for text in lab.output.split("rule shard:")[1:]]
    assert "102 shards: not yet run" in lab.output
    assert all("mem_mb=1234" in text for text in texts)
    *short, first, second = sorted(int(re.search(r"runtime=(\d+)", text)[1]) for text in texts)
    assert len(short) <= 1 and 15 < first <= second <= 240


def test_slurms_reasons_are_passed_on(tmp_path, capsys):
    log = Log(tmp_path, print)
    log.path.write_text(
        "Error in rule shard:\n"
        "    message: SLURM-job '7' failed, SLURM status is: 'TIMEOUT'. Reason: Unknown.For more\n"
        "===== A Job preemption  occured! =====\n"
        "Error in rule inputs:\n"
        "    message: SLURM sbatch failed. The error message was 'sbatch: error: no such\n"
        "sbatch: error: partition'.\n    sbatch call:\n"
    )
    log.relay()
    said = capsys.readouterr().out
    assert said.count("warning") == 3 and "preempted" in said
    for text in said, str(log.error()):
        assert "'TIMEOUT'" in text and "no such sbatch: error: partition" in text
