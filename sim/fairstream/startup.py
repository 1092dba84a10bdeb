"""What our own processes take from their environment, and set in it before NumPy is imported."""

import atexit
import gc
import os
from pathlib import Path

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"  # Apple's Accelerate
_NO_WINDOWS = {"MPLBACKEND": "agg"}
JOB_VARIABLES = _ONE_THREAD | _NO_WINDOWS


def lean() -> None:
    """One thread, and fewer searches for garbage, which take a third of a start and an end."""
    os.environ.update(JOB_VARIABLES)
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)


def draw_to_files() -> None:
    """A notebook passes on its MPLBACKEND. Where that is not installed, Matplotlib cannot load."""
    os.environ.update(_NO_WINDOWS)


def cache_folder() -> Path:
    """Where things are kept that can always be made again."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "fairstream")
    return Path(os.path.expanduser(os.environ.get("FAIRSTREAM_CACHE") or default))  # noqa: PTH111
