"""Python loads this into every process of a run under test.

TRAP, a signal's name and a pattern, sends the signal to the run's process group just before a
matching file gets its final name. PEAK makes each job print its peak memory.
"""

import atexit
import gc
import os
import signal
import sys
from fnmatch import fnmatch
from pathlib import Path


def _spring(event, arguments):
    if event == "os.rename" and fnmatch(os.fspath(arguments[1]), _pattern):
        os.killpg(0, signal.Signals[_signal])


def _print_peak():
    lines = Path("/proc/self/status").read_text().splitlines()
    print(*(line for line in lines if line.startswith("VmHWM")))


gc.set_threshold(10_000)  # Snakemake starts and ends sooner
atexit.register(gc.freeze)
if "PEAK" in os.environ:
    atexit.register(_print_peak)
if "TRAP" in os.environ and os.getpgrp() == os.getsid(0):
    _signal, _pattern = os.environ["TRAP"].split()
    sys.addaudithook(_spring)
