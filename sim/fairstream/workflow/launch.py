"""Run a plan: in this process, or in others that it follows by their folder and their log."""

import os
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from fairstream import processes
from fairstream.engine import run
from fairstream.engine.inventory import (
    Inventory,
    freeze,
    has_hdf5,
    has_report,
    has_tables,
    plan_file,
)
from fairstream.engine.new_process import NewProcess
from fairstream.engine.plan import Plan
from fairstream.engine.progress import Progress
from fairstream.errors import NOTE, FairstreamError
from fairstream.storage import layout
from fairstream.storage.folder import claim
from fairstream.storage.published import restate
from fairstream.workflow import ROOT, SNAKEFILE, plan_environment
from fairstream.workflow.job import as_job, making, run_job
from fairstream.workflow.log import Log

_PROFILES = ROOT / "workflow" / "profiles"
_POLL_SECONDS = 0.1

Callback = Callable[[], None]


def run_plan(
    plan: Plan,
    *,
    report: bool,
    snakemake: Sequence[str] | None = None,
    new_process: NewProcess | None = None,
    cores: int = 1,
    on_tables: Callback = lambda: None,
) -> tuple[Plan, list[str]]:
    """Do all that is due. Gives the last plan, and the run's notes.

    Args:
        snakemake: its options. Without them, one process does all jobs in turn.
        new_process: given if this process is the user's own, which then does those jobs itself.
        cores: for the tables and the report, without Snakemake and outside the user's process.
        on_tables: called once the tables are in place, before the report is made.
    """
    progress = Progress(plan, quiet=bool(new_process))
    try:
        if snakemake is not None:
            environment = new_process.environment if new_process else dict(os.environ)
            jobs = partial(_with_snakemake, plan, snakemake, environment)
        elif new_process:
            new_process.while_waiting = progress.update
            return _do_jobs(plan, report, progress, new_process.call), []
        else:
            jobs = partial(_in_a_fork, plan, report, cores)
        return _follow(plan, jobs, progress, on_tables)
    finally:
        progress.clear()


def snakemake_call(plan: Plan, options: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """The command and its variables. Snakemake's own YAML reader never sees the study."""
    command = [sys.executable, "-P", "-m", "fairstream.workflow", "--snakefile", SNAKEFILE]
    command += ["--workflow-profile", str(_PROFILES / "default")]
    command += [*options, "--directory", str(plan.folder)]
    return command, processes.as_parent() | plan_environment(freeze(plan))


def profile_folder(profile: str) -> str:
    is_ours = not Path(profile).exists() and (_PROFILES / profile).is_dir()
    return str(_PROFILES / profile) if is_ours else profile


def _with_snakemake(
    plan: Plan, options: Sequence[str], environment: dict[str, str], while_waiting: Callback
) -> bool:
    command, variables = snakemake_call(plan, options)
    with (plan.folder / layout.LOG).open("ab") as log:
        snakemake = subprocess.Popen(
            command, env=environment | variables, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )
    try:
        while snakemake.returncode is None:
            while_waiting()
            with suppress(subprocess.TimeoutExpired):
                snakemake.wait(_POLL_SECONDS)
    finally:
        snakemake.terminate()
        snakemake.wait()
    return snakemake.returncode == 0


def _in_a_fork(plan: Plan, report: bool, cores: int, while_waiting: Callback) -> bool:
    """It spares the start of each job, and writes the log that they would."""
    variables = processes.as_parent()

    def do_jobs() -> None:
        with (plan.folder / layout.LOG).open("ab") as log:
            for descriptor in 1, 2:
                os.dup2(log.fileno(), descriptor)
        sys.stdout = sys.stderr = os.fdopen(1, "w", 1, "utf-8", "backslashreplace")
        os.environ.update(variables)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        with as_job():
            _do_jobs(plan, report, Progress(plan, quiet=True), cores=cores)

    try:
        processes.in_child(do_jobs, while_waiting)
    except FairstreamError:
        return False
    return True


def _do_jobs(
    plan: Plan, report: bool, progress: Progress, elsewhere: Callable | None = None, cores: int = 1
) -> Plan:
    lock = claim(plan.folder, processes.parent())
    try:
        freeze(plan)
        if not (Inventory(plan).is_simulated() and has_tables(plan)):
            progress.update()
            with making("shard"):
                plan = run.simulate(plan, progress, elsewhere)
            progress.clear()
            run_job(plan, "aggregate", str(cores))
            progress.finish()
        due = [] if has_hdf5(plan) else ["hdf5"]
        if report and not has_report(plan):
            due.append("report")
        processes.side_by_side([partial(run_job, plan, rule, str(cores)) for rule in due], cores)
        restate(plan.folder, plan.tables_digest, plan.study)  # so that new labels show
    finally:
        lock.release()
    return plan


def _follow(
    plan: Plan, jobs: Callable[[Callback], bool], progress: Progress, on_tables: Callback
) -> tuple[Plan, list[str]]:
    """`jobs` calls the function that it is given until it ends, and says whether it succeeded."""
    lock = claim(plan.folder)  # a run that is refused must leave the other's log alone
    try:
        log = Log(plan.folder, progress.say)
    finally:
        lock.release()
    frozen, provenance = plan_file(plan), plan.folder / layout.PROVENANCE
    seen, is_awaited = {path: _version(path) for path in (frozen, provenance)}, True

    def has_changed(path: Path) -> bool:
        before, seen[path] = seen[path], _version(path)
        return seen[path] != before

    def look(has_succeeded: bool = False) -> None:
        nonlocal plan, is_awaited
        log.relay()
        if not is_awaited:
            return
        if plan.versions.records and has_changed(frozen):  # the run may have planned again
            plan = progress.plan = Plan.read(frozen)
        progress.update()
        if (has_changed(provenance) or has_succeeded) and has_tables(plan):
            is_awaited = False
            log.relay_from_nodes()
            progress.finish()
            on_tables()

    has_succeeded = jobs(look)
    look(has_succeeded)
    if not has_succeeded:
        log.relay_from_nodes()
        raise log.error()
    return plan, log.lines(NOTE)


def _version(path: Path) -> tuple[int, int] | None:
    with suppress(FileNotFoundError):
        status = path.stat()
        return status.st_ino, status.st_mtime_ns
    return None
