"""Other programs as runners, each in a virtual environment and a process of its own."""

import json
import subprocess
import sys
import tempfile
import venv
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from measure import Runner

# The steps of pip. pyphysim's own requirements pin versions that predate this Python.
INSTALLS = {
    "jax": [["jax"]],
    "pyphysim": [["numpy", "scipy", "numba"], ["--no-deps", "pyphysim==0.7.2"]],
}


def python_with(peer: str) -> Path:
    home = Path(__file__).parents[1] / ".venv" / peer
    if not (home / "installed").exists():
        print(f"Installing {peer} into {home}", file=sys.stderr)
        venv.create(home, clear=True, with_pip=True, symlinks=True)
        for step in INSTALLS[peer]:
            subprocess.run([home / "bin/python", "-m", "pip", "install", "-q", *step], check=True)
        (home / "installed").touch()
    return home / "bin/python"


@contextmanager
def running(peer: str, **inputs: object) -> Iterator[tuple[Runner, dict]]:
    """A runner, and the worker's latest answer."""
    script, answer = Path(__file__).with_name("workers") / f"with_{peer}.py", {}
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "inputs.npz"), **inputs)
        command = python_with(peer), "-O", script, path
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as worker:

            def run() -> float:
                worker.stdin.write(b"\n")
                worker.stdin.flush()
                if not (line := worker.stdout.readline()):
                    raise SystemExit(f"{peer} failed. Remove .venv/{peer} to install it afresh.")
                answer.update(json.loads(line))
                return answer["iterations"]

            yield run, answer
