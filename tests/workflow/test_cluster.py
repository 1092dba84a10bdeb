"""What the Slurm profile would submit. tests/slurm/run.sh runs it on a real Slurm."""

import re

from fairstream.planning import cost
from fairstream.planning.planner import make_plan
from workflow.lab import EXPERIMENT


def test_short_shards_are_grouped_and_long_ones_are_not(lab):
    long = EXPERIMENT | {
        "algorithm": "gevd",
        "stop": "iter=5e4",
        "trials": 4e4,
        "shard_trials": 2e4,
    }
    lab.write(others={"long": long}, algorithm="dia", trials=200, shard_trials=2)
    lab.run("--profile", lab.project / "workflow/profiles/slurm", "--dry-run", "--quiet", "host")
    groups = [text.partition("\nrule ")[0] for text in lab.output.split("Group job shards_")[1:]]
    sizes = sorted(text.count("rule shard:") for text in groups)
    assert sizes == [1, 1, 4, *[16] * 6]

    expected = cost.seconds(make_plan(lab.folder / "study.yaml").points[0].cell, 20_000) / 60
    for text in groups:
        minutes = int(re.search(r"runtime=(\d+)", text)[1])
        assert minutes > 2 * expected > 10 if "/gevd/" in text else minutes < 10
        assert 300 < int(re.search(r"mem_mb=(\d+)", text)[1]) < 2000
