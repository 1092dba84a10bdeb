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

from fairstream.engine.planner import make_plan
from fairstream.engine.schedule import Schedule
from fairstream.engine.tasks import LOCAL
from fairstream.storage import layout
from fairstream.storage.folder import claim
from fairstream.workflow.dispatch import Dispatch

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
    (study := Path(name, "study.yaml")).parent.mkdir()
    study.write_text(STUDY + "".join(f"    {key}: {value}\n" for key, value in keys.items()))
    return study


def run_jobs(
    study: Path, cores: int = 1, report: bool = False
) -> tuple[Dispatch, dict[str, Usage]]:
    """The jobs for so many cores, one at a time, each in its own process as under Snakemake."""
    schedule = Schedule(plan := make_plan(study))
    shutil.rmtree(plan.folder, ignore_errors=True)
    claim(plan.folder).release()
    schedule.freeze()
    names = (dispatch := Dispatch(plan)).add(schedule.state(), cores, LOCAL)
    dispatch.write()
    job = "-m", "fairstream.engine.job", schedule.plan_file
    return dispatch, {
        name: measured(*job, layout.JOB_STAMP.format(name=name), folder=plan.folder)
        for name in [*names, "tables", *["report"] * report]
    }


def planning() -> None:
    usage = snakemake(written("planning", trials=10**6, shard_trials=100), "--dry-run")
    print(f"10,000 shards: planned in {usage.elapsed:.1f} s ({usage.seconds:.1f} s of processor)")


def trials() -> None:
    run_jobs(written("warm", trials=8))
    for count in 10**4, 10**5, 10**6:
        dispatch, jobs = run_jobs(written(f"trials-{count}", trials=count))
        shutil.rmtree(dispatch.plan.folder)
        shard = max(usage.megabytes for name, usage in jobs.items() if name.startswith("shard"))
        tables = jobs["tables"].megabytes
        print(
            f"{count:>10,} trials: {sum(usage.seconds for usage in jobs.values()):6.1f} s;",
            f"peak {shard:.0f} MB in a shard, {tables:.0f} MB in aggregation",
        )


def cold() -> None:
    cache, os.environ["FAIRSTREAM_CACHE"] = os.environ["FAIRSTREAM_CACHE"], str(Path.cwd() / "new")
    usage = snakemake(written("cold", trials=6400, shard_trials=100), "tables", "--cores", "64")
    os.environ["FAIRSTREAM_CACHE"] = cache
    print(f"64 shards on 64 cores, on a cold cache: {usage.elapsed:.0f} s")


def makespan(dispatch: Dispatch, seconds: dict[str, float], cores: int) -> float:
    """Of inputs and shards, in order. Snakemake starts a job every 15 ms."""
    free, ends, started = [0.0] * cores, dict[str, float](), 0.0
    for name in seconds:
        inputs = (ends[each] for each in dispatch.before(name))
        started = max(started + 0.015, heapq.heappop(free), *inputs)
        ends[name] = started + seconds[name]
        heapq.heappush(free, ends[name])
    return max(ends.values())


def cores() -> None:
    study = Path("config/paper.yaml")
    run_jobs(study, 2)  # compiles the kernels
    for count in 16, 64:
        dispatch, jobs = run_jobs(study, count, report=True)
        seconds = {name: usage.seconds for name, usage in jobs.items()}
        report, tables = seconds.pop("report"), seconds.pop("tables")
        print(
            f"{count} cores: {len(seconds)} jobs of {sum(seconds.values()):.0f} s in all, and",
            f"{max(seconds.values()):.1f} s at most,",
            f"take {makespan(dispatch, seconds, count):.1f} s;",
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
