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
from pathlib import Path

import numpy as np
from measure import Usage, measured

from fairstream.planning.plan import Plan
from fairstream.planning.schedule import Schedule
from fairstream.simulation.cell import parse_file_name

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
FREEZE = """\
import pathlib, sys
from fairstream.planning.planner import make_plan
from fairstream.planning.schedule import Schedule
(schedule := Schedule(make_plan(pathlib.Path(sys.argv[1])))).freeze()
print(schedule.plan.folder / schedule.plan_file)
"""


def snakemake(study: Path, *options: str) -> Usage:
    return measured("-m", "snakemake", *options, "--configfile", study, folder=Path.cwd())


def written(name: str, **keys: object) -> Path:
    (study := Path(name, "study.yaml")).parent.mkdir()
    study.write_text(STUDY + "".join(f"    {key}: {value}\n" for key, value in keys.items()))
    return study


def run_jobs(study: Path, report: bool = False) -> tuple[Plan, dict[str, Usage]]:
    """One job at a time, each in its own process as under Snakemake."""
    frozen = subprocess.check_output([sys.executable, "-c", FREEZE, study], text=True).strip()
    schedule = Schedule(plan := Plan.read(Path(frozen)))
    targets = [*schedule.needed(), schedule.tables_stamp] + [schedule.report_stamp] * report
    job = "-m", "fairstream.jobs", frozen
    return plan, {target: measured(*job, target, folder=plan.folder) for target in targets}


def planning() -> None:
    usage = snakemake(written("planning", trials=10**6, shard_trials=100), "--dry-run")
    print(f"10,000 shards: planned in {usage.elapsed:.1f} s ({usage.seconds:.1f} s of processor)")


def trials() -> None:
    run_jobs(written("warm", trials=8))
    for count in 10**4, 10**5, 10**6:
        plan, jobs = run_jobs(written(f"trials-{count}", trials=count))
        shutil.rmtree(plan.folder)
        shard = max(usage.megabytes for name, usage in jobs.items() if name.startswith("shards"))
        tables = jobs[Schedule(plan).tables_stamp].megabytes
        print(
            f"{count:>10,} trials: {sum(usage.seconds for usage in jobs.values()):6.1f} s;",
            f"peak {shard:.0f} MB in a shard, {tables:.0f} MB in aggregation",
        )


def cold() -> None:
    cache, os.environ["FAIRSTREAM_CACHE"] = os.environ["FAIRSTREAM_CACHE"], str(Path.cwd() / "new")
    usage = snakemake(written("cold", trials=6400, shard_trials=100), "tables", "--cores", "64")
    os.environ["FAIRSTREAM_CACHE"] = cache
    print(f"64 shards at once on a cold cache: {usage.elapsed:.0f} s")


def makespan(plan: Plan, seconds: dict[str, float], cores: int, dispatch: float) -> float:
    """Of inputs and shards, in the plan's order. Snakemake starts one job in `dispatch` seconds."""
    free, ends, started = [0.0] * cores, {"": 0.0}, 0.0
    for name in sorted(seconds, key=lambda name: name.startswith("shards")):
        owner, part = parse_file_name(name)
        inputs = plan.input_files(plan.cells[owner].source, part) if owner in plan.cells else []
        started = max(started + dispatch, heapq.heappop(free), *(ends[each] for each in inputs))
        ends[name] = started + seconds[name]
        heapq.heappush(free, ends[name])
    return max(ends.values())


def cores() -> None:
    study = Path("config/paper.yaml")
    plan, jobs = run_jobs(study, report=True)
    seconds = {name: usage.seconds for name, usage in jobs.items()}
    report, tables = seconds.popitem()[1], seconds.popitem()[1]
    shards = [value for name, value in seconds.items() if name.startswith("shards")]
    print(
        f"{len(shards)} shards, {sum(shards):.0f} s; tables {tables:.1f} s, report {report:.1f} s"
    )
    print(
        "seconds for a shard (least, median, 90%, most):", np.percentile(shards, [0, 50, 90, 100])
    )
    one = makespan(plan, seconds, 1, dispatch=0.015)
    for count in 8, 16, 64:
        many = makespan(plan, seconds, count, dispatch=0.015)
        whole = (one + tables + report) / (many + tables + report)
        print(f"{count} cores: simulation {many:.1f} s, {one / many:.1f}×; whole run {whole:.1f}×")


if __name__ == "__main__":
    checks = {check.__name__: check for check in (planning, trials, cold, cores)}
    with tempfile.TemporaryDirectory() as temporary:
        os.chdir(temporary)
        for part in "sim", "workflow", "profiles", "config":
            shutil.copytree(ROOT / part, part)
        shutil.copy(ROOT / "Snakefile", ".")
        subprocess.run([sys.executable, "-m", "compileall", "-q", "sim"], check=True)
        os.environ.update(PYTHONPATH=f"{temporary}/sim", FAIRSTREAM_CACHE=f"{temporary}/cache")
        for name in sys.argv[1:] or checks:
            checks[name]()
