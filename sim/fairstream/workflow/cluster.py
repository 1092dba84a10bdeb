"""What a run must arrange with a cluster before it submits a job."""

import os
import re
import subprocess
from typing import Any

from fairstream.errors import FairstreamError
from fairstream.workflow import PLAN_VARIABLE

_JOB_VARIABLES = PLAN_VARIABLE, "FAIRSTREAM_CACHE", "FAIRSTREAM_CPU", "PYTHONPATH"
_LONGEST_POLL_SECONDS = 180  # of the Slurm plug-in


def prepare_cluster(workflow: Any) -> None:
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
