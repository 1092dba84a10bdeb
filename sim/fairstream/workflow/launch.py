"""Run a plan in this process, or start it in others and follow it by its folder and its log."""

import multiprocessing
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from fairstream import processes
from fairstream.engine import run
from fairstream.engine.inventory import Inventory, freeze, has_report, has_tables, plan_file
from fairstream.engine.plan import Plan
from fairstream.engine.progress import Progress
from fairstream.errors import NOTE
from fairstream.storage import layout
from fairstream.storage.folder import claim
from fairstream.storage.published import restate
from fairstream.workflow import ROOT, SNAKEFILE, plan_environment
from fairstream.workflow.job import as_job, making, run_job
from fairstream.workflow.log import Log

_PROFILES = ROOT / "workflow" / "profiles"
_POLL_SECONDS = 0.1

# Waits a moment for a process, and gives its exit code if it has ended.
Wait = Callable[[], int | None]


def snakemake_call(
    plan: Plan, options: Sequence[str], profile: str | None = None
) -> tuple[list[str], dict[str, str]]:
    """The command and its environment. Snakemake's own YAML reader never sees the study."""
    command = [sys.executable, "-P", "-m", "fairstream.workflow", "--snakefile", SNAKEFILE]
    command += ["--workflow-profile", str(_PROFILES / "default")]
    if profile:
        is_ours = not Path(profile).exists() and (_PROFILES / profile).is_dir()
        command += ["--profile", str(_PROFILES / profile) if is_ours else profile]
    command += [*options, "--directory", str(plan.folder)]
    return command, os.environ | processes.as_parent() | plan_environment(freeze(plan))


@contextmanager
def with_snakemake(
    plan: Plan,
    options: Sequence[str],
    profile: str | None = None,
    variables: dict[str, str] | None = None,
) -> Iterator[Wait]:
    command, environment = snakemake_call(plan, options, profile)
    environment |= variables or {}
    with (plan.folder / layout.LOG).open("ab") as log:
        snakemake = subprocess.Popen(
            command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )

    def wait() -> int | None:
        with suppress(subprocess.TimeoutExpired):
            snakemake.wait(_POLL_SECONDS)
        return snakemake.returncode

    try:
        yield wait
    finally:
        snakemake.terminate()
        snakemake.wait()


@contextmanager
def on_one_core(plan: Plan, report: bool) -> Iterator[Wait]:
    """A fork of this process does all jobs in turn, which spares the start of each."""
    worker = multiprocessing.get_context("fork").Process(
        target=_do_all_jobs, args=(plan, report, processes.as_parent())
    )
    worker.start()

    def wait() -> int | None:
        worker.join(_POLL_SECONDS)
        return worker.exitcode

    try:
        yield wait
    finally:
        worker.terminate()
        worker.join()


def _do_all_jobs(plan: Plan, report: bool, environment: dict[str, str]) -> None:
    with (plan.folder / layout.LOG).open("ab") as log:
        for descriptor in 1, 2:
            os.dup2(log.fileno(), descriptor)
    sys.stdout = sys.stderr = os.fdopen(1, "w", 1, "utf-8", "backslashreplace")
    os.environ.update(environment)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    with as_job():
        run_here(plan, report, Progress(plan, quiet=True))


def run_here(
    plan: Plan, report: bool, progress: Progress, elsewhere: Callable | None = None
) -> None:
    """Do all that is due, one job after another. `elsewhere` is as for `run_task`."""
    lock = claim(plan.folder, processes.parent())
    try:
        freeze(plan)
        if not (Inventory(plan).is_simulated() and has_tables(plan)):
            progress.update()
            with making("shard"):
                plan = run.simulate(plan, progress, elsewhere)
            progress.clear()
            run_job(plan, "aggregate")
            progress.finish()
        if report and not has_report(plan):
            run_job(plan, "report")
        restate(plan.folder, plan.tables_digest, plan.study)  # so that new labels show
    finally:
        lock.release()


def follow(
    plan: Plan,
    start: AbstractContextManager[Wait],
    progress: Progress,
    on_tables: Callable[[], None] = lambda: None,
) -> tuple[Plan, list[str]]:
    """Run to the end. Gives the last plan and the run's notes.

    `on_tables` is called once the tables are in place.
    """
    lock = claim(plan.folder)  # a run that is refused must leave the other's log alone
    try:
        log = Log(plan.folder, progress.say)
    finally:
        lock.release()
    record = _version(plan.folder / layout.PROVENANCE)
    frozen, is_awaited = plan_file(plan), True
    planned = _version(frozen)
    with start as wait:
        code = None
        while code is None:
            code = wait()
            log.relay()
            if not is_awaited:
                continue
            if plan.versions.records and (now := _version(frozen)) != planned:
                plan = progress.plan = Plan.read(frozen)  # the run may have planned again
                planned = now
            progress.update()
            earlier, record = record, _version(plan.folder / layout.PROVENANCE)
            if (record != earlier or code == 0) and has_tables(plan):
                is_awaited = False
                log.relay_from_nodes()
                progress.finish()
                on_tables()
    if code:
        log.relay_from_nodes()
        raise log.error()
    return plan, log.lines(NOTE)


def _version(path: Path) -> tuple[int, int] | None:
    with suppress(FileNotFoundError):
        status = path.stat()
        return status.st_ino, status.st_mtime_ns
    return None
