"""What a run arranges with a cluster, and the time that its jobs ask for."""

import math
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from fairstream.engine import cost
from fairstream.engine.inventory import Inventory
from fairstream.engine.part import Shard
from fairstream.engine.plan import Plan
from fairstream.engine.tasks import Task
from fairstream.errors import WARNING, FairstreamError
from fairstream.workflow import KEEP_GOING_VARIABLE, PLAN_VARIABLE

_JOB_VARIABLES = (
    *(PLAN_VARIABLE, KEEP_GOING_VARIABLE),
    *("FAIRSTREAM_CACHE", "FAIRSTREAM_CPU", "PYTHONPATH"),
)
_MOST_CORES, _SECONDS_FOR_A_CORE = 8, 120  # of the jobs that make the tables and the report
_LONGEST_POLL_SECONDS = 180  # of the Slurm plug-in
_UNKNOWN_SECONDS = 260  # so that three attempts reach four hours


def task_seconds(plan: Plan, task: Task) -> float:
    if task.runs_users_code(plan):
        return max(task.seconds(plan), _UNKNOWN_SECONDS)
    return task.seconds(plan)


def reading_seconds(plan: Plan) -> float:
    """For a job that reads every shard."""
    shards = (Shard(point.cell, trials, point.parts) for point, trials in Inventory(plan).ranges())
    return 60 + sum(0.02 + cost.disk_bytes(shard) / 2e7 for shard in shards)


def cores(plan: Plan) -> int:
    """A job that asks for more waits longer, so a small study's asks for one."""
    return min(math.ceil(reading_seconds(plan) / _SECONDS_FOR_A_CORE), _MOST_CORES)


def minutes(plan: Plan, seconds: float, attempt: int) -> int:
    """Three times the estimate, for slower processors, and four times that for each retry."""
    wanted = (2 + math.ceil(3 * seconds / 60)) * 4 ** (attempt - 1)
    return min(wanted, plan.study["max_job_minutes"])


def prepare(workflow: Any, start: Path) -> None:
    """`start` is the folder in which the run was started."""
    # PBS and SGE give a job none of our environment. Snakemake writes these into its script.
    workflow.register_envvars(*(name for name in _JOB_VARIABLES if name in os.environ))
    if workflow.executor_plugin.name == "slurm":
        _choose_status_command(workflow.executor_settings)
        _notice_cancelled_jobs()
        _stop_submitting_on_cancel(workflow.scheduler._executor)
    elif workflow.executor_plugin.name == "cluster-generic":
        _find_scripts(workflow.executor_settings, start)


def _find_scripts(settings: Any, start: Path) -> None:
    """Snakemake works in the results folder, but the user's paths start where they are."""

    def found(word: str) -> str:
        is_a_program = "/" not in word and shutil.which(word)
        return str(start / word) if os.path.isfile(start / word) and not is_a_program else word  # noqa: PTH113

    def for_the_shell(word: re.Match[str]) -> str:
        return word[0] if found(word[0]) == word[0] else shlex.quote(found(word[0]))

    for name in "submit_cmd", "status_cmd":
        if command := getattr(settings, name):
            setattr(settings, name, re.sub(r"\S+", for_the_shell, command))
    if settings.cancel_cmd:  # this one is a program, and no shell reads it
        settings.cancel_cmd = found(settings.cancel_cmd)


def _notice_cancelled_jobs() -> None:
    """`sacct` says `CANCELLED by 1000`, and the plug-in takes what it does not know as running."""
    import snakemake_executor_plugin_slurm as plugin

    query = plugin.query_job_status

    async def first_words(*arguments: Any) -> tuple:
        states, seconds = await query(*arguments)
        return states and {job: state.partition(" ")[0] for job, state in states.items()}, seconds

    plugin.query_job_status = first_words


def _stop_submitting_on_cancel(executor: Any) -> None:
    """The plug-in cancels the jobs that it has heard of, and then submits those in its queue."""

    def cancel() -> None:
        executor.wait = False  # ends the thread that asks about jobs, which may sleep for minutes
        executor._job_submission_executor.shutdown(cancel_futures=True)
        clusters = ["--clusters=all"] if executor._submitted_job_clusters else []
        command = "scancel", f"--name={executor.run_uuid}", *clusters
        if _output(*command) is None:
            print(
                f"{WARNING}Slurm's jobs may still run. Try: {shlex.join(command)}", file=sys.stderr
            )

    executor.cancel = cancel


def _choose_status_command(settings: Any) -> None:
    """The plug-in asks `sacct` about its jobs, and waits for ever if that has no database."""
    if _output("sacct", "--noheader", "--clusters", "all", "--name", "fairstream") is not None:
        return
    # With a shorter memory, `squeue` may miss a job's end, or the plug-in goes back to `sacct`.
    needed = max(_LONGEST_POLL_SECONDS + 20, 3 * settings.init_seconds_before_status_checks)
    age = re.search(r"MinJobAge\s*=\s*(\d+)", _output("scontrol", "show", "config") or "")
    if not age:
        raise FairstreamError(
            "Slurm does not answer: `sacct` and `scontrol show config` both fail. "
            "Start the run on a login node of the cluster."
        )
    if int(age[1]) < needed:
        raise FairstreamError(
            f"cannot follow Slurm's jobs: `sacct` fails, and `squeue` needs a MinJobAge of "
            f"{needed} s, not {age[1]}. Ask for accounting or a larger MinJobAge, or use one "
            "node: srun --cpus-per-task 32 fairstream run STUDY --cores 32"
        )
    settings.status_command = "squeue"


def _output(*command: str) -> str | None:
    """None if the command is missing, fails or hangs."""
    try:
        return subprocess.run(
            command, capture_output=True, text=True, check=True, timeout=60, start_new_session=True
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return None
