"""What a run arranges with a cluster, and the time that its jobs ask for."""

import math
import os
import re
import subprocess
from typing import Any

from fairstream.engine import cost
from fairstream.engine.inventory import Inventory
from fairstream.engine.part import Shard
from fairstream.engine.plan import Plan
from fairstream.engine.tasks import Task
from fairstream.errors import FairstreamError
from fairstream.workflow import KEEP_GOING_VARIABLE, PLAN_VARIABLE

_JOB_VARIABLES = (
    *(PLAN_VARIABLE, KEEP_GOING_VARIABLE),
    *("FAIRSTREAM_CACHE", "FAIRSTREAM_CPU", "PYTHONPATH"),
)
CORES = 4  # of the jobs that make the tables and the report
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


def minutes(plan: Plan, seconds: float, attempt: int) -> int:
    """Three times the estimate, for slower processors, and four times that for each retry."""
    wanted = (2 + math.ceil(3 * seconds / 60)) * 4 ** (attempt - 1)
    return min(wanted, plan.study["max_job_minutes"])


def prepare(workflow: Any) -> None:
    # PBS and SGE give a job none of our environment. Snakemake writes these into its script.
    workflow.register_envvars(*(name for name in _JOB_VARIABLES if name in os.environ))
    if workflow.executor_plugin.name == "slurm":
        _choose_status_command(workflow.executor_settings)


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
            command, capture_output=True, text=True, check=True, timeout=60
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return None
