import compileall
import gc
import os
import re
import shutil
import subprocess
import sys
from collections import Counter, defaultdict
from pathlib import Path

import pytest

# Before NumPy is imported. On matrices this small, further threads only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Tests compile many kernels, and run each on few trials. `.ci/run` also tests the optimised ones.
os.environ.setdefault("FAIRSTREAM_QUICK_COMPILE", "1")

from fairstream.engine.new_process import NewProcess
from fairstream.errors import IN_YOUR_CODE
from fairstream.processes import in_child
from lab import BARE_REPORT, ROOT, Lab, copy_project
from studies import shrunk

# Folders and files of tests.
NEVER_READ_RESULTS_H5 = {"channels", "methods", "report", "solvers", "study"}
NEVER_READ_RESULTS_H5 |= {"test_checks", "test_diff", "test_helpers", "test_reads", "test_stale"}
NEVER_READ_RESULTS_H5 |= {"test_database", "test_pairing", "test_precision", "test_rank"}
NEVER_READ_RESULTS_H5 |= {"test_selection", "test_statistics"}


def pytest_collection_finish():
    """Python would search all that is loaded by now for garbage, again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_terminal_summary(terminalreporter):
    """How many cases each law of `combinations` ran on. A parallel run calls this only here."""
    laws = defaultdict(Counter)
    for outcome in "passed", "xfailed", "failed":
        for report in terminalreporter.stats.get(outcome, []):
            if "law" in report.keywords:
                laws[re.search(r"::test_(\w+)", report.nodeid)[1]][outcome] += 1
    if laws:
        terminalreporter.section("cases of each law")
    for name, outcomes in sorted(laws.items()):
        detail = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items())
        terminalreporter.line(f"{outcomes.total():4}  {name.replace('_', ' ')} ({detail})")


@pytest.fixture(autouse=True)
def without_new_processes(request, monkeypatch):
    """Starting one takes a second. Tests of the engine get forks, and the others this process."""
    if request.node.get_closest_marker("new_process"):
        return
    if request.path.parent.name == "engine":
        monkeypatch.setattr(NewProcess, "call", lambda self, function: in_child(function))
    else:
        monkeypatch.setattr(NewProcess, "call", lambda self, function: function())


@pytest.fixture(scope="module", autouse=True)
def without_results_h5(request):
    """Writing it takes a third of a small run. Commands and the other tests still write it."""
    with pytest.MonkeyPatch.context() as patch:
        if {request.path.parent.name, request.path.stem} & NEVER_READ_RESULTS_H5:
            patch.setattr("fairstream.workflow.launch.has_hdf5", lambda plan: True)
        yield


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
        assert done.stderr.count("Traceback") == done.stderr.count(IN_YOUR_CODE), done.stderr
        assert (done.returncode == 0) == check, done.stdout + done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def paper(tmp_path_factory):
    return shrunk("paper", tmp_path_factory, 48)


@pytest.fixture(scope="session")
def quick(tmp_path_factory):
    return shrunk("quick", tmp_path_factory, 40, report=False)


@pytest.fixture(scope="session")
def project(tmp_path_factory):
    """Private, so that edits of the checkout cannot disturb a run. Its report draws nothing."""
    copy = copy_project(ROOT, tmp_path_factory.mktemp("shared") / "project")
    # Importing what draws would take most of the time of a job that draws nothing.
    (copy / "sim/fairstream/report/build.py").write_text(BARE_REPORT)
    compileall.compile_dir(copy / "sim", quiet=1)
    return copy


@pytest.fixture(scope="session")
def base(project, tmp_path_factory):
    """The whole run of lab.EXPERIMENT: four shards, by Snakemake. Only to be read."""
    lab = Lab(project, tmp_path_factory.mktemp("base")).write()
    assert len(lab.launch(target="all", by="snakemake")) == 4
    return lab


@pytest.fixture
def lab(project, tmp_path):
    """The same study, not yet run."""
    return Lab(project, tmp_path).write()


@pytest.fixture
def done(base, lab):
    """A copy of the base run."""
    shutil.copytree(base.folder, lab.folder, dirs_exist_ok=True)
    return lab


@pytest.fixture
def bare_report(monkeypatch):
    """In this process, a report that shows only the seed."""

    def write_report(results, folder, *_):
        (folder / "figures").mkdir()
        for name in "report.html", "figures/rate.png":
            (folder / name).write_text(str(results.provenance["seed"]))

    monkeypatch.setattr("fairstream.report.build.write_report", write_report)
