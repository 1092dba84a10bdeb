"""A rule that changes nothing, and dies the first time that Slurm runs it."""

import os
import signal
from pathlib import Path


def rule(H, U, V, p, P):
    died = Path(__file__).with_name("died")
    if "SLURM_JOB_ID" in os.environ and not died.exists():
        died.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return p
