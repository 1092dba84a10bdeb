"""A study, run by `fs.run`, or by a command on a private copy of the project."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import yaml
from pandas.testing import assert_frame_equal

import fairstream as fs

HERE = Path(__file__).parent
ROOT = HERE.parent
EXPERIMENT = {
    "system": "(4x4,2)^3",
    "snr_db": 10,
    "trials": 64,
    "shard_trials": 48,
    "algorithm": ["dia", "max_sinr"],
    "stop": "rate=1e-2",
    "fairness": ["none", "dpca"],
    "ber": {"detector": "hard", "symbols": 4},
}
# As on a disk that is mounted without flock. A lock fails as it does in filelock 3.15.
NO_FLOCK = """
import errno, fcntl, filelock

def flock(*arguments):
    raise OSError(errno.ENOSYS, "Function not implemented")

def acquire(*arguments, **settings):
    raise NotImplementedError("FileSystem does not appear to support flock")

fcntl.flock, filelock.FileLock.acquire = flock, acquire
"""
BARE_REPORT = """\
def write_report(results, folder, *_):
    (folder / "report.html").write_text(results.summary.to_html())
    (folder / "tables").mkdir()
    results.summary.to_csv(folder / "tables/summary.csv")
"""


def copy_project(source, target):
    target.mkdir()
    for name in "sim", "workflow":
        shutil.copytree(source / name, target / name)
    shutil.copy(source / "Snakefile", target)
    (target / "profiles").symlink_to((source / "profiles").readlink())
    return target


@dataclass
class Lab:
    project: Path
    folder: Path  # holds the study, and is the working directory
    results_name: str = "results/study"

    @property
    def results(self):
        return self.folder / self.results_name

    def write(self, seed=1, others=None, **changes):
        """The study: EXPERIMENT with these changes, after any other experiments."""
        experiments = (others or {}) | {"main": EXPERIMENT | changes}
        study = {"seed": seed, "results": self.results_name, "experiments": experiments}
        (self.folder / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
        return self

    def edit(self, module, old, new):
        """Change the code, in a copy of this lab's own."""
        if self.project != (own := self.folder / "project"):
            self.project = copy_project(self.project, own)
        path = self.project / "sim" / "fairstream" / module
        text = path.read_text()
        assert old in text
        path.write_text(text.replace(old, new) if old else text + new)

    @contextmanager
    def started(self, *options, by="command", target="tables", cores=None, env=None, **popen):
        """By `fairstream run` on one core, which is quick, or by `snakemake` on two."""
        if by == "command":
            command = [sys.executable, "-m", "fairstream", "run", "study.yaml"]
        else:
            command = [sys.executable, "-m", "snakemake", "--configfile", "study.yaml"]
            command += ["--snakefile", self.project / "Snakefile"]
        if target:
            command += ["--cores", str(cores or (1 if by == "command" else 2)), target]
        paths = os.pathsep.join(map(str, [self.project / "sim", HERE / "trap"]))
        env = os.environ | {"PYTHONPATH": paths} | (env or {})
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with subprocess.Popen(
            [*command, *options], cwd=self.folder, env=env, start_new_session=True, **pipes, **popen
        ) as process:
            try:
                yield process
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)

    def attempt(self, *options, **settings):
        """The exit code and the output."""
        with self.started(*options, **settings) as process:
            output = process.communicate(timeout=600)[0]
        return process.returncode, output

    def run(self):
        """Run to the tables in this process, and give the shards that were made or made again."""
        before = self.shards()
        fs.run(self.folder / "study.yaml")
        return self.made_since(before)

    def launch(self, *options, **settings):
        """The same by a command, to the tables or to `target`."""
        before = self.shards()
        code, self.output = self.attempt(*options, **settings)
        assert code == 0, self.output
        return self.made_since(before)

    def made_since(self, before):
        return sorted(name for name, mark in self.shards().items() if before.get(name) != mark)

    def fail(self, *options, **settings):
        code, output = self.attempt(*options, **settings)
        assert code != 0, output
        return output

    def shards(self):
        return {
            str(path.relative_to(self.results)): (path.stat().st_ino, path.stat().st_mtime_ns)
            for path in self.results.glob("shards/*/*/*.h5")
        }

    def open(self):
        return fs.open_results(self.results)


def assert_same_answer(results, expected, **keys):
    """Trials and errors bit for bit, and means to 1e-12, in any order of rows."""
    for name in "trials", "errors", "summary", "streams", "ber", "ber_summary":
        tables = [each.table(name, experiment="main", **keys) for each in (results, expected)]
        order = [
            column
            for column, kind in tables[0].dtypes.items()
            if kind != "float64" or column == "snr_db"
        ]
        found, wanted = (table.sort_values(order, ignore_index=True) for table in tables)
        assert len(wanted)
        close = {"check_exact": False, "rtol": 1e-12, "atol": 1e-15}
        assert_frame_equal(
            found, wanted, **({"check_exact": True} if name in ("trials", "errors") else close)
        )
