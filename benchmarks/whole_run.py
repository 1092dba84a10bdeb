"""The rows on whole `snakemake` commands, each from an empty results folder."""

import os
import shutil
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

from kernels import HEADLINE
from measure import Row, Usage, figure, measured, one_core, race
from runners import PAPER

import fairstream as fs
from fairstream.engine.inventory import freeze
from fairstream.engine.part import Shard
from fairstream.engine.planner import make_plan
from fairstream.engine.tasks import Task
from fairstream.engine.work import run_task
from fairstream.lanes.kernel import Kernel
from fairstream.workflow import plan_environment

ROOT = Path(__file__).parents[1]
CHANNELS, ITERATIONS = 10**6, 16
BER_POINT = f"""
experiments:
  point:
    system: {PAPER}
    snr_db: 15
    trials: {CHANNELS}
    algorithm: max_sinr
    stop: iter={ITERATIONS}
    fairness: [none, dpca]
    ber: true
    save_inputs: false
    save_trials: false
"""


def snakemake(study: Path, cores: int) -> Usage:
    shutil.rmtree(make_plan(study).folder, ignore_errors=True)
    options = "--snakefile", ROOT / "Snakefile", "--configfile", study, "--cores", str(cores)
    return measured("-m", "snakemake", *options, folder=study.parent)


def ber_point(study: Path, repeats: int) -> Iterator[Row]:
    numpy = HEADLINE.numpy(ITERATIONS, 15)
    with one_core():
        baseline = race(repeats, numpy=numpy)["numpy"] * CHANNELS * ITERATIONS
        ours = min(snakemake(study, 1).seconds for _ in range(2))
    shards = fs.open_results(make_plan(study).folder).jobs
    work, beamforming = map(figure, shards[["seconds", "beamforming_seconds"]].sum())
    basis = (
        f"{figure(ours)} s of CPU against {figure(baseline)} s. "
        f"The shards work for {work} s, and beamform for {beamforming} s"
    )
    yield Row(
        "the 15 dB BER point, whole command", baseline / ours, " × NumPy's beamforming", basis
    )


def start_up(study: Path, repeats: int) -> Iterator[Row]:
    plan = make_plan(study)
    point, seconds, variables = plan.points[0], [], plan_environment(freeze(plan))
    for trial in range(repeats):
        task = Task(shards=(Shard(point.cell, range(trial, trial + 1), point.parts),))
        task.write(plan.folder)
        command = "-m", "fairstream.workflow.job", *task.name.split("/")
        seconds.append(measured(*command, folder=plan.folder, variables=variables).elapsed)
    yield Row("a job's start-up", min(seconds), " s", "a job of one trial, warm cache")


def compile_seconds(study: Path, cache: Path) -> float:
    """To be run in a new process, which has compiled nothing."""
    os.environ["FAIRSTREAM_CACHE"] = str(cache)
    plan = make_plan(study)
    points = [replace(point, save_inputs=False) for point in plan.points]
    plan = replace(plan, points=points, folder=plan.folder.with_name("compiling"))
    shards = tuple(Shard(point.cell, range(1), point.parts) for point in points)
    run_task(plan, Task(shards=shards))
    return Kernel.compile_seconds


def paper(study: Path) -> Iterator[Row]:
    cache = study.with_name("cache")
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        seconds = fresh.submit(compile_seconds, study, cache).result()
    basis = f"the paper's {len(list(cache.glob('*.o')))} kernels"
    yield Row("compiling on first use", seconds, " s", basis)
    two = snakemake(study, 2)
    with one_core():
        one = snakemake(study, 1)
    basis = f"{figure(two.seconds)} s of CPU"
    yield Row("the whole paper on 2 cores", two.elapsed, " s", basis)
    basis = f"{figure(two.elapsed)} s against {figure(one.elapsed)} s"
    yield Row("the whole paper on 2 cores", one.elapsed / two.elapsed, " × 1 core", basis)


def rows(repeats: int) -> Iterator[Row]:
    with TemporaryDirectory() as scratch:
        config = Path(shutil.copytree(ROOT / "config", Path(scratch, "config")))
        point = config / "point.yaml"
        point.write_text(BER_POINT)
        yield from ber_point(point, repeats)
        yield from start_up(point, repeats)
        yield from paper(config / "paper.yaml")
