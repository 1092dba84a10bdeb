"""pyphysim as a runner, in a virtual environment and a process of its own."""

import subprocess
import sys
import tempfile
import venv
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

HOME = Path(__file__).parents[1] / ".venv" / "pyphysim-0.7.2"
PYTHON = HOME / "bin" / "python"


def install() -> None:
    """Without its own requirements, whose pinned versions predate this Python."""
    if (HOME / "installed").exists():
        return
    print(f"Installing pyphysim into {HOME}", file=sys.stderr)
    venv.create(HOME, clear=True, with_pip=True, symlinks=True)
    for packages in ["numpy", "scipy", "numba"], ["--no-deps", "pyphysim==0.7.2"]:
        subprocess.run([PYTHON, "-m", "pip", "install", "-q", *packages], check=True)
    (HOME / "installed").touch()


@contextmanager
def pyphysim(
    H: np.ndarray, U0: np.ndarray, snr_db: float, iterations: int
) -> Iterator[Callable[[], float]]:
    install()
    with tempfile.TemporaryDirectory() as folder:
        inputs = Path(folder, "inputs.npz")
        np.savez(inputs, H=H, U0=U0, snr_db=snr_db, iterations=iterations)
        command: list[str | Path] = [
            PYTHON,
            "-O",
            Path(__file__).with_name("rival_worker.py"),
            inputs,
        ]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as worker:

            def run() -> float:
                assert worker.stdin and worker.stdout
                worker.stdin.write(b"\n")
                worker.stdin.flush()
                if not (answer := worker.stdout.readline()):
                    raise SystemExit(f"pyphysim failed. Remove {HOME} to install it afresh.")
                return int(answer)

            yield run
