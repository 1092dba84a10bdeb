"""Private copies of today's project and of release 0.3, to measure side by side."""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from measure import Usage, measured

from fairstream.startup import JOB_VARIABLES

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "2af8f43"  # 0.3
NOW, OLD = Path("now"), Path("old")
_PARTS = "sim", "workflow", "profiles", "config", "Snakefile"


def python(checkout: Path, *command: str | Path, **variables: str) -> Usage:
    """With this copy's fairstream, in its folder."""
    own = {"PYTHONPATH": str(checkout.resolve() / "sim")}
    return measured(*command, folder=checkout, variables=own | variables)


def run(checkout: Path, study: str | Path, *options: str, cores: int = 2) -> Usage:
    return python(checkout, "-m", "fairstream", "run", study, *options, "--cores", str(cores))


def written(name: str, text: str) -> Path:
    """A study in both copies, whose results are in results/NAME."""
    for checkout in NOW, OLD:
        (checkout / f"{name}.yaml").write_text(text)
    return Path(f"{name}.yaml")


@contextmanager
def in_copies() -> Iterator[None]:
    """They are kept in BENCHMARK_FOLDER if that is set, so that a later run reuses their shards."""
    with ExitStack() as stack:
        folder = os.environ.get("BENCHMARK_FOLDER") or stack.enter_context(TemporaryDirectory())
        Path(folder).mkdir(exist_ok=True)
        stack.enter_context(chdir(folder))
        if not OLD.exists():
            OLD.mkdir()
            archive = subprocess.check_output(["git", "archive", RELEASE, *_PARTS], cwd=ROOT)
            subprocess.run(["tar", "x"], input=archive, cwd=OLD, check=True)
        for part in _PARTS[:-1]:
            shutil.rmtree(NOW / part, ignore_errors=True)
            shutil.copytree(ROOT / part, NOW / part)
        shutil.copy(ROOT / "Snakefile", NOW)
        subprocess.run([sys.executable, "-m", "compileall", "-q", NOW / "sim", OLD / "sim"])
        os.environ.update(JOB_VARIABLES, FAIRSTREAM_CACHE=str(Path("cache").resolve()))
        yield


def main(*sections: Callable) -> None:
    """Print the rows of the sections that the command line names, or of all."""
    by_name = {section.__name__: section for section in sections}
    with in_copies():
        for name in sys.argv[1:] or by_name:
            for row in by_name[name]():
                print(row, flush=True)
