"""Make a release's folder in tests/data. It is run once, with that release installed:

    PYTHONPATH=tests python -m released.freeze 0.2

Running it on later code would freeze whatever that code has broken.
"""

import os
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import fairstream as fs
from released import RELEASES

# Results record the host's name, which does not belong in the repository.
ANONYMOUS = "import socket\nsocket.gethostname = lambda: 'example'\n"
PRIVATE = shutil.ignore_patterns(".snakemake", "run.log", "logs", "holder", "__pycache__")


def run(study, target):
    with TemporaryDirectory() as site:
        Path(site, "sitecustomize.py").write_text(ANONYMOUS)
        command = [sys.executable, "-m", "fairstream", "run", study, "--cores", "1", target]
        subprocess.run(command, check=True, env=os.environ | {"PYTHONPATH": site})


def freeze(name):
    if not version("fairstream").startswith(f"{name}."):
        sys.exit(f"install release {name} first")
    release = RELEASES[name]
    numbers = {name: call() for name, call in release.CALLS.items()}
    shutil.rmtree(release.DATA / "folder", ignore_errors=True)
    with TemporaryDirectory() as temporary:
        copy = shutil.copytree(release.DATA, Path(temporary, "copy"))
        (copy / "channels.yaml").write_text(release.CHANNELS)
        run(copy / "channels.yaml", "tables")
        numbers["channels"] = release.channels(fs.open_results(copy / "results/channels"))
        run(copy / "study.yaml", release.TARGET)
        shutil.copytree(copy / "folder", release.DATA / "folder", ignore=PRIVATE)
        numbers["comparisons"] = release.comparisons(fs.open_results(copy / "folder"))
    flat = {f"{call}: {name}": x for call, found in numbers.items() for name, x in found.items()}
    np.savez_compressed(release.DATA / "numbers.npz", **flat)


if __name__ == "__main__":
    freeze(sys.argv[1])
