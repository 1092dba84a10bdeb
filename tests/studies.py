"""Write a study and run it, or a command, in this process."""

import os
import re
from pathlib import Path
from textwrap import dedent

from click.testing import CliRunner

import fairstream as fs
from fairstream.cli.main import main

CONFIG = Path(__file__).parents[1] / "config"
SMALL = """\
results: out
experiments:
  small:
    system: (2x2,1)^3
    snr_db: 10
    trials: 20
    algorithm: max_sinr
    stop: iter=3
"""


def run_in_process(study_text, folder, report=False, name="study"):
    """Write `folder/NAME.yaml`, run it up to the tables or the report, and open the results."""
    path = folder / f"{name}.yaml"
    path.write_text(dedent(study_text), encoding="utf-8")
    return fs.run(path, report=report)


def flip_a_bit(path):
    """As a disk would, which leaves the file's size and time."""
    content, status = bytearray(path.read_bytes()), path.stat()
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def study_of(**keys):
    """One experiment `e` on (2x2,1)^3 at 10 dB, where full power is a `total_power` of 30."""
    keys = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 12, "stop": "iter=3"} | keys
    lines = "".join(f"    {key}: {value}\n" for key, value in keys.items() if value is not None)
    return f"experiments:\n  e:\n{lines}"


def write_methods(folder, source, name="mine.py"):
    header = "from pathlib import Path\nimport numpy as np\nimport fairstream as fs\n"
    (folder / name).write_text(header + dedent(source), encoding="utf-8")


def run_methods(folder, source, **keys):
    """Run `study_of(**keys)` beside a file mine.py of this source."""
    write_methods(folder, source)
    return run_in_process(study_of(**keys), folder)


def shrunk(name, tmp_path_factory, trials, report=True):
    """A study of config/ with fewer trials and iterations, in a folder laid out like ours."""
    study = (CONFIG / f"{name}.yaml").read_text(encoding="utf-8")
    study = re.sub(r" trials: .*", f" trials: {trials}\n    max_iterations: 1500", study)
    study = re.sub(r" trace: \d\d+", " trace: 2", study)
    (folder := tmp_path_factory.mktemp(name) / "config").mkdir()
    return run_in_process(study, folder, report=report)


def invoke(*arguments, fails=False):
    """What the `fairstream` command prints."""
    result = CliRunner().invoke(main, [str(each) for each in arguments], catch_exceptions=False)
    assert bool(result.exit_code) == fails, result.output
    return result.output


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
