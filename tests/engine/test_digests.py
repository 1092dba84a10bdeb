"""A code digest follows what the code does, on any Python."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from fairstream.engine.digests import parsed

THIS_PYTHON = "{}.{}".format(*sys.version_info)
SAMPLE = '''\
"""Text."""
from typing import TYPE_CHECKING
if TYPE_CHECKING:
    import os

class Filter(dict, total=False):
    async def apply(self, x: int = 1, /, *rest, scale=1e-10, **more) -> "Filter":
        match x:
            case [first, *_] if (y := first) > 2j:
                return f"{x!r:>{scale}} é\\U0001fae8 {y=}" "and" f"{{}}{x:.3f}"
        try:
            return {**more, b"k": [z for z in rest[::2] if z], ...: lambda: None}
        except* ValueError:
            raise
'''
PRINT = """\
import pathlib, sys
from fairstream.engine.digests import PACKAGE, parsed
print([parsed(path).digest for path in [pathlib.Path(sys.argv[1]), *sorted(PACKAGE.rglob("*.py"))]])
"""


def digest_of(text, folder):
    (folder / "sample.py").write_text(text, encoding="utf-8")
    return parsed(folder / "sample.py").digest


def test_a_known_digest(tmp_path):
    """If this changes, every user's shards are redone."""
    assert digest_of(SAMPLE, tmp_path) == "23332f1d4e0eaa42"


@pytest.mark.parametrize(
    ("old", "new", "is_same"),
    [
        ('"""Text."""', "# other text", True),
        ("1e-10", "(\n0.000_000_000_1)", True),
        ('b"k"', "b'k'", True),
        ("import os", "import re", True),
        ("            raise\n", "            raise KeyError(1)\n", False),
        ("1e-10", "1e-11", False),
        ("= 1,", "= 1.0,", False),
        ("= 1,", "= True,", False),
        ("[::2]", "[:2]", False),
        (".3f", ".4f", False),
        ('"and"', '"or"', False),
    ],
)
def test_edits(tmp_path, old, new, is_same):
    assert old in SAMPLE
    assert (digest_of(SAMPLE.replace(old, new), tmp_path) == digest_of(SAMPLE, tmp_path)) == is_same


@pytest.mark.parametrize("version", sorted({"3.11", "3.12", "3.13"} - {THIS_PYTHON}))
def test_other_pythons_agree_on_the_sample_and_the_whole_package(project, tmp_path, version):
    from_pyenv = sorted(Path.home().glob(f".pyenv/versions/{version}.*/bin/python"))
    python = from_pyenv[-1] if from_pyenv else shutil.which(f"python{version}")
    if not python or subprocess.run([python, "-V"], capture_output=True).returncode:
        pytest.skip(f"no Python {version}")
    digest_of(SAMPLE, tmp_path)
    theirs, ours = (
        subprocess.check_output([each, "-c", PRINT, tmp_path / "sample.py"], cwd=project / "sim")
        for each in (python, sys.executable)
    )
    assert theirs == ours
