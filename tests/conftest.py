import os
import subprocess
import sys
from pathlib import Path

import pytest

from studies import shrunk


@pytest.fixture
def shell():
    """Run commands as a user would, with this environment's programs on the path."""

    def run(commands, folder, check=True):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        done = subprocess.run(
            ["bash", "-ec", commands],
            cwd=folder,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert (done.returncode == 0) == check, done.stdout + done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def paper(tmp_path_factory):
    return shrunk("paper", tmp_path_factory, 48)


@pytest.fixture(scope="session")
def beyond(tmp_path_factory):
    return shrunk("beyond", tmp_path_factory, 64)


@pytest.fixture(scope="session")
def quick(tmp_path_factory):
    return shrunk("quick", tmp_path_factory, 40, report=False)
