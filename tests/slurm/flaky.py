"""A rule that changes nothing. On Slurm at 10 dB it first dies, and then runs out of time."""

import os
import signal
import time
from pathlib import Path

import fairstream as fs


@fs.rule
def rule(problem, design):
    if "SLURM_JOB_ID" in os.environ:
        with (calls := Path(__file__).with_name("calls")).open("a") as file:
            print(float(problem.snr_db), file=file)
        attempt = calls.read_text().count("10.0") if problem.snr_db == 10 else 0
        if attempt == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        if attempt == 2:
            time.sleep(600)
    return design
