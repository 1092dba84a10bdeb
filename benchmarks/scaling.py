"""How the workflow scales, beside release 0.3.

python benchmarks/scaling.py [jobs] [shards] [after] [added] [trials] [planning] [cold]

Times are processor times, which other load on the machine disturbs least. Those for 64 cores come
from scheduling the measured times of jobs and workers, as if cores did not slow each other.
"""

import heapq
import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.dataset as ds
from checkouts import NOW, OLD, main, python, run, written
from measure import Row, Usage, figure, ratio

from fairstream.workflow import plan_environment

CORES, PAPER = 64, Path("config/paper.yaml")
SECONDS_TO_START = 0.015  # Snakemake starts a job so often
BER_POINT = """\
experiments:
  ber: {{system: "(4x4,2)^3", snr_db: 10, algorithm: max_sinr, stop: iter=16,
         fairness: [none, dpca], ber: true, {keys}}}
"""
DOWNLINK = """\
experiments:
  large: {system: "(128x(1,1)^64)^1", snr_db: [0, 10, 20, 30], trials: 1000, algorithm: [zf, rzf]}
"""
# The default study's experiment with the most kept trials.
RIVALS = """\
experiments:
  rivals: {{system: "(4x4,2)^3", snr_db: [10, 15], trials: {trials}, stop: iter=16,
            algorithm: [dia, gevd, max_sinr, max_sinr_modified, min_sum_mse], save_inputs: false,
            fairness: [none, dpca], ber: {{detector: [ml, hard], symbols: 10}}}}
figures: {{rate: {{x: snr_db, y: sum_rate}}}}
"""
TASKS = """\
import json, pathlib, sys
from fairstream.engine.inventory import Inventory, freeze
from fairstream.engine.planner import make_plan
from fairstream.engine.tasks import split
from fairstream.storage.folder import claim
plan = make_plan(pathlib.Path(sys.argv[1]))
claim(plan.folder).release()
tasks = split(plan, Inventory(plan).missing(), int(sys.argv[2]))
for task in tasks:
    task.write(plan.folder)
print(json.dumps([str(freeze(plan)), [[x.name, x.files, list(x.reads(plan))] for x in tasks]]))
"""
CHECK = """\
import pathlib, psutil, sys, time
from fairstream.engine.inventory import has_tables
from fairstream.engine.plan import Plan
plan, process = Plan.read(pathlib.Path(sys.argv[1])), psutil.Process()
began, read = time.process_time(), process.io_counters().read_chars
assert has_tables(plan)
print([time.process_time() - began, process.io_counters().read_chars - read])
"""


def planned(checkout: Path, study: Path, cores: int = 1) -> tuple[Path, list]:
    """The plan's file, and each missing task with the files that it makes and reads."""
    file, tasks = json.loads(python(checkout, "-c", TASKS, study, str(cores)).last_line)
    return Path(file), tasks


def job(checkout: Path, plan: Path, *words: str) -> Usage:
    """In its own process, as under Snakemake."""
    script = Path(__file__).with_name("timed_job.py")
    return python(checkout, script, *words, **plan_environment(plan))


def jobs() -> Iterator[Row]:
    study = written("downlink", DOWNLINK)
    for cores in 2, CORES:
        now, old = (len(planned(checkout, study, cores)[1]) for checkout in (NOW, OLD))
        basis = f"{now} jobs on {cores} cores, against {old:,}"
        yield Row("`zf` and `rzf` on `(128x(1,1)^64)^1`", now / cores, " jobs for each core", basis)


def shards() -> Iterator[Row]:
    warming = (NOW / PAPER).read_text().replace("../results/paper", "results/warm")
    python(NOW, "-m", "fairstream", "try", written("warm", warming), "--trials", "1")  # compiles
    shutil.rmtree(NOW / "results/paper", ignore_errors=True)
    plan, tasks = planned(NOW, PAPER, CORES)
    free, made, started, total = [0.0] * CORES, dict[str, float](), 0.0, 0.0
    for name, files, reads in tasks:
        seconds = job(NOW, plan, *name.split("/")).seconds
        started = max(started + SECONDS_TO_START, heapq.heappop(free), *map(made.get, reads))
        made |= dict.fromkeys(files, started + seconds)
        heapq.heappush(free, started + seconds)
        total += seconds
    basis = f"{len(tasks)} jobs of {figure(total)} s in all"
    yield Row("the default study's shards on 64 cores", max(made.values()), " s", basis)


class Job(NamedTuple):
    alone: float  # its seconds outside the calls that it makes side by side
    calls: list[float]
    fork: float

    def on_many_cores(self) -> float:
        free = [self.fork * min(len(self.calls), CORES)] * CORES
        for seconds in self.calls:
            heapq.heapreplace(free, free[0] + seconds)
        return self.alone + max(free)

    def __str__(self) -> str:
        beside = f" + {figure(sum(self.calls))} s in {len(self.calls)} calls" if self.calls else ""
        return f"{figure(self.alone)} s{beside}"


class Finish(NamedTuple):
    """All that follows a study's shards."""

    jobs: dict[str, Job]
    rows: int  # of `trials`
    checking: list[float]  # the seconds and the bytes that it takes to check the tables

    def critical_path(self) -> float:
        tables, *others = (each.on_many_cores() for each in self.jobs.values())
        return tables + max(others)

    def __str__(self) -> str:
        return ", ".join(f"`{rule}` {each}" for rule, each in self.jobs.items())


def finish(checkout: Path, study: Path) -> Finish:
    """From a folder that has only its inputs and shards."""
    run(checkout, study, "tables", cores=1)
    folder = checkout / "results" / study.stem
    for path in folder.iterdir():
        if path.name not in ("inputs", "shards", "fairstream.json"):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    plan, found = planned(checkout, study)[0], {}
    for rule in ("aggregate", "report") if checkout == OLD else ("aggregate", "hdf5", "report"):
        usage = job(checkout, plan, rule)
        times = json.loads(usage.last_line)
        found[rule] = Job(usage.seconds - sum(times["calls"]), times["calls"], *times["fork"])
    checking = json.loads(python(checkout, "-c", CHECK, plan).last_line)
    return Finish(found, ds.dataset(folder / "trials").count_rows(), checking)


def hundredfold(paper: Finish, few: Finish, many: Finish) -> Finish:
    """Each part grows with the kept trials as it does from `few` to `many`.

    Aggregation makes more calls. The report makes longer ones, the longest for `ber_rivals`.
    """
    growth = 99 * paper.rows / (many.rows - few.rows)
    grown = {}
    for rule, (alone, calls, fork) in paper.jobs.items():
        small, large = few.jobs[rule], many.jobs[rule]
        if rule == "aggregate":
            calls = calls + [np.mean(large.calls or 0)] * round(
                growth * (len(large.calls) - len(small.calls))
            )
        elif calls:
            slopes = np.subtract(large.calls, small.calls) * few.rows / (many.rows - few.rows)
            calls = [*(small.calls + 99 * slopes.clip(0)), *calls]
        grown[rule] = Job(alone + growth * max(large.alone - small.alone, 0), calls, fork)
    checking = paper.checking + growth * np.subtract(many.checking, few.checking).clip(0)
    return Finish(grown, 100 * paper.rows, checking.tolist())


def after() -> Iterator[Row]:
    now, old = (finish(checkout, PAPER) for checkout in (NOW, OLD))
    row = ratio("the default study after its shards", now.critical_path(), old.critical_path())
    yield row._replace(basis=f"{row.basis}: {now}; against {old}")

    studies = [written(f"rivals-{n}", RIVALS.format(trials=n)) for n in (10_000, 80_000)]
    now = hundredfold(now, *(finish(NOW, study) for study in studies))
    old = hundredfold(old, *(finish(OLD, study) for study in studies))
    row = ratio("the same with 100 times the trials", now.critical_path(), old.critical_path())
    yield row._replace(basis=f"{row.basis}: {now}; against {old}")
    row = ratio("checking that study's tables at a start", now.checking[0], old.checking[0])
    read = (f"{figure(side.checking[1] / 1e6)} MB" for side in (now, old))
    yield row._replace(basis=f"{row.basis}, reading {' against '.join(read)}")


def added() -> Iterator[Row]:
    def seconds(checkout: Path) -> float:
        run(checkout, PAPER, cores=1)
        edited = checkout / "edited"
        shutil.rmtree(edited, ignore_errors=True)
        for part in "config", "results/paper":
            shutil.copytree(checkout / part, edited / part)
        study = (edited / PAPER).read_text()
        assert study.count("snr_db: [10, 30]") == 1
        (edited / PAPER).write_text(study.replace("snr_db: [10, 30]", "snr_db: [10, 20, 30]"))
        return run(checkout, "edited" / PAPER).seconds

    yield ratio("one more SNR in the default study's `levels`", seconds(NOW), seconds(OLD))


def trials() -> Iterator[Row]:
    for count in 8, 10**4, 10**5, 10**6:  # the first compiles
        study = written("trials", BER_POINT.format(keys=f"trials: {count}"))
        plan, tasks = planned(NOW, study)
        simulating = [job(NOW, plan, *name.split("/")) for name, *_ in tasks]
        finishing = [job(NOW, plan, rule) for rule in ("aggregate", "hdf5")]
        shutil.rmtree(NOW / "results/trials")
        peaks = (max(x.megabytes for x in usages) for usages in (simulating, finishing))
        basis = "at most {:.0f} MB up to the shards, and {:.0f} MB after them".format(*peaks)
        seconds = sum(usage.seconds for usage in simulating + finishing)
        if count > 8:
            yield Row(f"a BER point of {count:,} kept trials", seconds, " s", basis)


def planning() -> Iterator[Row]:
    study = written("planning", BER_POINT.format(keys="trials: 1e6, shard_trials: 100"))
    usage = python(NOW, "-m", "snakemake", "--dry-run", "--configfile", study)
    yield Row("a dry run of 10,000 shards", usage.seconds, " s", "")


def cold() -> Iterator[Row]:
    study = written("cold", BER_POINT.format(keys="trials: 6400, shard_trials: 100"))
    shutil.rmtree(NOW / "results/cold", ignore_errors=True)
    command = "-m", "snakemake", "tables", "--cores", str(CORES), "--configfile", study
    usage = python(NOW, *command, FAIRSTREAM_CACHE=str(NOW.resolve() / "results/cold/cache"))
    yield Row("64 shards on 64 cores, on a cold cache", usage.elapsed, " s", "elapsed")


if __name__ == "__main__":
    main(jobs, shards, after, added, trials, planning, cold)
