"""How the workflow scales: `python benchmarks/scaling.py [planning] [trials] [cold] [cores]`.

All runs use a copy of the project, in a temporary folder. Job times are processor times, which
other load on the machine disturbs least.
"""

import heapq
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

from measure import Usage, measured

from fairstream.engine.inventory import Inventory, freeze
from fairstream.engine.plan import Plan
from fairstream.engine.planner import make_plan
from fairstream.engine.tasks import Task, split
from fairstream.storage.folder import claim
from fairstream.workflow import PLAN_VARIABLE, plan_environment

ROOT = Path(__file__).resolve().parents[1]
STUDY = """\
results: results
experiments:
  ber:
    system: (4x4,2)^3
    snr_db: 10
    algorithm: max_sinr
    stop: iter=16
    fairness: [none, dpca]
    ber: true
"""


def snakemake(study: Path, *options: str) -> Usage:
    return measured("-m", "snakemake", *options, "--configfile", study, folder=Path.cwd())


def written(name: str, **keys: object) -> Path:
    study = Path(name, "study.yaml")
    study.parent.mkdir()
    study.write_text(STUDY + "".join(f"    {key}: {value}\n" for key, value in keys.items()))
    return study


def run_job(plan: Plan, rule: str, *which: str) -> Usage:
    """In its own process, as under Snakemake."""
    os.environ.update(plan_environment(freeze(plan)))
    try:
        return measured("-m", "fairstream.workflow.job", rule, *which, folder=plan.folder)
    finally:
        del os.environ[PLAN_VARIABLE]


def run_tasks(study: Path, cores: int = 1) -> tuple[Plan, list[tuple[Task, Usage]]]:
    """The tasks for so many cores, one at a time, in an empty folder."""
    plan = make_plan(study)
    shutil.rmtree(plan.folder, ignore_errors=True)
    claim(plan.folder).release()
    usages = []
    for task in split(plan, Inventory(plan).missing(), cores):
        task.write(plan.folder)
        usages.append((task, run_job(plan, *task.name.split("/"))))
    return plan, usages


def planning() -> None:
    usage = snakemake(written("planning", trials=10**6, shard_trials=100), "--dry-run")
    print(f"10,000 shards: planned in {usage.elapsed:.1f} s ({usage.seconds:.1f} s of processor)")


def trials() -> None:
    run_tasks(written("warm", trials=8))
    for count in 10**4, 10**5, 10**6:
        plan, usages = run_tasks(written(f"trials-{count}", trials=count))
        tables = run_job(plan, "aggregate")
        shutil.rmtree(plan.folder)
        shard = max(usage.megabytes for task, usage in usages if task.shards)
        seconds = tables.seconds + sum(usage.seconds for _, usage in usages)
        print(
            f"{count:>10,} trials: {seconds:6.1f} s;",
            f"peak {shard:.0f} MB in a shard, {tables.megabytes:.0f} MB in aggregation",
        )


def cold() -> None:
    cache, os.environ["FAIRSTREAM_CACHE"] = os.environ["FAIRSTREAM_CACHE"], str(Path.cwd() / "new")
    usage = snakemake(written("cold", trials=6400, shard_trials=100), "tables", "--cores", "64")
    os.environ["FAIRSTREAM_CACHE"] = cache
    print(f"64 shards on 64 cores, on a cold cache: {usage.elapsed:.0f} s")


def makespan(plan: Plan, usages: list[tuple[Task, Usage]], cores: int) -> float:
    """Of inputs and shards, in order. Snakemake starts a job every 15 ms."""
    free, made, started = [0.0] * cores, dict[str, float](), 0.0
    for task, usage in usages:
        inputs = (made[name] for name in task.reads(plan))
        started = max(started + 0.015, heapq.heappop(free), *inputs)
        made |= dict.fromkeys(task.files, started + usage.seconds)
        heapq.heappush(free, started + usage.seconds)
    return max(made.values())


def cores() -> None:
    study = Path("config/paper.yaml")
    run_tasks(study, 2)  # compiles the kernels
    for count in 16, 64:
        plan, usages = run_tasks(study, count)
        seconds = [usage.seconds for _, usage in usages]
        tables, report = (run_job(plan, rule).seconds for rule in ("aggregate", "report"))
        print(
            f"{count} cores: {len(seconds)} jobs of {sum(seconds):.0f} s in all, and",
            f"{max(seconds):.1f} s at most, take {makespan(plan, usages, count):.1f} s;",
            f"tables {tables:.1f} s, report {report:.1f} s",
        )


def compiled(project: Path) -> None:
    subprocess.run([sys.executable, "-m", "compileall", "-q", project / "sim"], check=True)


@contextmanager
def in_a_copy() -> Iterator[None]:
    with tempfile.TemporaryDirectory() as temporary, chdir(temporary):
        for part in "sim", "workflow", "profiles", "config":
            shutil.copytree(ROOT / part, part)
        shutil.copy(ROOT / "Snakefile", ".")
        compiled(Path())
        os.environ.update(PYTHONPATH=f"{temporary}/sim", FAIRSTREAM_CACHE=f"{temporary}/cache")
        yield


if __name__ == "__main__":
    checks = {check.__name__: check for check in (planning, trials, cold, cores)}
    with in_a_copy():
        for name in sys.argv[1:] or checks:
            checks[name]()
