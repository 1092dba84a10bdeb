"""Make tests/data/release-0.1. It was run once, on a checkout of that release (commit 7c17097):

    PYTHONPATH=CHECKOUT/sim:tests python -m released.freeze

Running it on later code would freeze whatever that code has broken.
"""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import fairstream as fs
from released.calls import CALLS, CHANNELS, DATA, channels, comparisons


def run(study):
    subprocess.run([sys.executable, "-m", "fairstream", "run", study, "tables"], check=True)


def freeze():
    numbers = {name: call() for name, call in CALLS.items()}
    with TemporaryDirectory() as temporary:
        shutil.copy(DATA / "measured.npy", temporary)
        Path(temporary, "study.yaml").write_text(CHANNELS)
        run(Path(temporary, "study.yaml"))
        numbers["channels"] = channels(fs.open_results(Path(temporary, "results/study")))
    shutil.rmtree(DATA / "folder", ignore_errors=True)
    run(DATA / "study.yaml")
    numbers["comparisons"] = comparisons(fs.open_results(DATA / "folder"))
    flat = {f"{call}: {name}": x for call, found in numbers.items() for name, x in found.items()}
    np.savez_compressed(DATA / "numbers.npz", **flat)


if __name__ == "__main__":
    freeze()
