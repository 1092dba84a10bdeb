import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from fairstream.engine import cost
from fairstream.engine.inventory import Inventory, freeze
from fairstream.engine.planner import make_plan
from fairstream.engine.tasks import split
from fairstream.storage.folder import claim
from fairstream.workflow import plan_environment
from lab import HERE

pytestmark = pytest.mark.slow


def peak_megabytes(plan, *job):
    """Of a job, started as Snakemake would start it."""
    command = [sys.executable, "-m", "fairstream.workflow.job", *job]
    env = os.environ | plan_environment(freeze(plan)) | {"PYTHONPATH": str(HERE / "trap")}
    output = subprocess.check_output(command, env=env | {"PEAK": "1"}, text=True)
    return int(re.search(r"VmHWM:\s*(\d+) kB", output)[1]) / 1024


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="needs Linux")
def test_ten_times_the_trials_take_little_more_memory(lab):
    """In one shard, with every trial kept."""
    keys = {"algorithm": "max_sinr", "stop": "iter=1", "shard_trials": 10**6, "save_inputs": False}
    shard, aggregate = [], []
    for trials in 15_000, 150_000:
        plan = make_plan(lab.write(**keys, trials=trials).folder / "study.yaml")
        claim(plan.folder).release()
        [task] = split(plan, Inventory(plan).missing(), cores=1)
        task.write(plan.folder)
        shard.append(peak_megabytes(plan, *task.name.split("/")))
        aggregate.append(peak_megabytes(plan, "aggregate"))
    assert set(lab.open().summary.trials) == {150_000}
    for few, many in shard, aggregate:
        assert many <= 1.5 * few
    assert shard[1] < cost.memory_mb(plan.points[0].cell, lab.folder)
