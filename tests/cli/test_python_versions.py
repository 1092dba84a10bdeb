"""The versions of Python and of packages that an installation gets."""

import re
import shutil
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize("minor", range(10, 16))
def test_make_names_the_declared_versions_before_it_installs(tmp_path, shell, minor):
    for name in "Makefile", "pyproject.toml":
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "requirements.lock").touch()
    python = tmp_path / "python"
    python.write_text(f'#!/bin/sh\n[ "$1" = -c ] && echo 3.{minor} || touch began\n')
    python.chmod(0o755)
    done = shell("make run PYTHON=./python", tmp_path, check=False)
    is_declared = f"3.{minor}.0" in SpecifierSet(PROJECT["requires-python"])
    assert is_declared == (minor in (11, 12, 13))
    assert (tmp_path / "began").exists() == is_declared
    assert ("needs one of Python 3.11 3.12 3.13" in done.stderr) != is_declared


def test_the_lock_pins_every_dependency_and_names_no_place():
    """If this fails after a change of pyproject.toml, run `make lock`."""
    text = (ROOT / "requirements.lock").read_text()
    assert "/" not in text
    pins = re.findall(r"^([\w.-]+)==(\S+)", text, re.MULTILINE)
    for line in PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]:
        wanted = Requirement(line)
        versions = [version for name, version in pins if name == wanted.name.lower()]
        assert versions and all(version in wanted.specifier for version in versions), line
