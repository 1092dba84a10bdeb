import re
from pathlib import Path

import pytest

from fairstream.engine import cost
from fairstream.engine.planner import make_plan


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="needs Linux")
def test_ten_times_the_trials_take_little_more_memory(lab):
    """In one shard, with every trial kept."""

    def peaks(trials):
        lab.write(
            algorithm="max_sinr",
            stop="iter=1",
            trials=trials,
            shard_trials=10**6,
            save_inputs=False,
        )
        lab.launch(by="snakemake", env={"PEAK": "1"})
        found = re.findall(r"peak of (shard|aggregate) VmHWM:\s*(\d+) kB", lab.output)
        return {job: int(kilobytes) / 1024 for job, kilobytes in found}

    few, many = peaks(15_000), peaks(150_000)
    for job in "shard", "aggregate":
        assert many[job] <= 1.5 * few[job]
    assert many["shard"] < cost.memory_mb(
        make_plan(lab.folder / "study.yaml").points[0].cell, lab.folder
    )
