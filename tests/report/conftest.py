"""Small versions of the shipped studies."""

import re
from pathlib import Path

import pytest

from studies import run_in_process

CONFIG = Path(__file__).parents[2] / "config"


def shrunk(name, tmp_path_factory, trials, report=True):
    """A study of config/ with fewer trials and iterations, in a folder laid out like ours."""
    study = (CONFIG / f"{name}.yaml").read_text(encoding="utf-8")
    study = re.sub(r" trials: .*", f" trials: {trials}\n    max_iterations: 1500", study)
    study = re.sub(r" trace: \d\d+", " trace: 2", study)
    (folder := tmp_path_factory.mktemp(name) / "config").mkdir()
    return run_in_process(study, folder, report=report)


@pytest.fixture(scope="session")
def paper(tmp_path_factory):
    return shrunk("paper", tmp_path_factory, 48)


@pytest.fixture(scope="session")
def beyond(tmp_path_factory):
    return shrunk("beyond", tmp_path_factory, 64)


@pytest.fixture(scope="session")
def quick(tmp_path_factory):
    return shrunk("quick", tmp_path_factory, 40, report=False)
