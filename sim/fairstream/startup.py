"""Settings for our own short processes, to be made before NumPy is imported."""

import atexit
import gc
import os


def lean() -> None:
    """One thread, and fewer searches for garbage, which take a third of a start and an end."""
    for library in "OMP", "OPENBLAS", "MKL":
        os.environ[f"{library}_NUM_THREADS"] = "1"
    draw_to_files()
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)


def draw_to_files() -> None:
    """A notebook passes on its MPLBACKEND. Where that is not installed, Matplotlib cannot load."""
    os.environ["MPLBACKEND"] = "agg"
