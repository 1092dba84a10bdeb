"""Runs in notebooks, on disks with other clocks, and with methods that print a great deal."""

import os
import sys
import time

import pytest

import fairstream as fs
from fairstream.workflow import SNAKEFILE

STUDY = """\
experiments:
  a: {system: '(2x2,1)^3', snr_db: [0, 10], trials: 8, algorithm: 'own.py:f', stop: iter=2}
"""
METHOD = """\
import sys
import fairstream as fs
{top}

@fs.algorithm
def f(problem):
    {body}
    return problem.start
"""
PEAK_MEGABYTES = """\
import resource, subprocess, sys

subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss // 1024)
"""


def write_study(folder, top="", body="pass"):
    (folder / "study.yaml").write_text(STUDY)
    (folder / "own.py").write_text(METHOD.format(top=top, body=body))
    return folder / "results/study"


def date_tomorrow(folder):
    tomorrow = time.time() + 86400
    for path in folder.rglob("*"):
        os.utime(path, (tomorrow, tomorrow))


def test_a_notebooks_backend_is_ignored(tmp_path, shell, monkeypatch):
    results = write_study(tmp_path, top="import matplotlib.pyplot")
    # Stands for the inline backend, whose package only the notebook's environment has.
    monkeypatch.setenv("MPLBACKEND", "not_installed")
    shell(f"snakemake -s '{SNAKEFILE}' --cores 1 --configfile study.yaml", tmp_path)
    assert list(results.glob("figures/*.png"))
    shell("fairstream plot results/study -o rate --x snr_db --y sum_rate", tmp_path)
    assert list(tmp_path.glob("rate.*"))


def test_times_ahead_of_the_clock_change_nothing(tmp_path, shell):
    results = write_study(tmp_path)
    fs.run(tmp_path / "study.yaml")
    date_tomorrow(results)
    shell("fairstream run study.yaml report.html --cores 1", tmp_path)
    assert (results / "report.html").exists()

    (results / ".run/logs/report.log").write_text("fairstream: note: of an earlier run\n")
    date_tomorrow(results)
    before = {path: path.stat().st_mtime_ns for path in results.glob("shards/*/*/*.h5")}
    done = shell("fairstream run study.yaml tables --cores 1 --forceall", tmp_path)
    assert len(before) == 2
    assert all(path.stat().st_mtime_ns != then for path, then in before.items())
    assert "of an earlier run" not in done.stdout
    assert len(fs.open_results(results).summary) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="ru_maxrss has other units elsewhere")
def test_prints_cost_no_memory_and_hide_no_error(tmp_path, shell):
    """100 MB in short lines, then 100 MB with no line end. The peak is of all processes."""
    body = (
        "for end in ends if len(problem.H) > 6 else []: print(('x' * 99 + end) * 10**4, end='')\n"
        "    sys.stdout.flush()\n"
        "    raise ValueError('after the prints')"
    )
    results = write_study(tmp_path, top="ends = ['\\n'] * 100 + [''] * 100", body=body)
    (tmp_path / "peak.py").write_text(PEAK_MEGABYTES)
    done = shell("python peak.py fairstream run study.yaml --cores 1", tmp_path)
    assert (results / "run.log").stat().st_size > 190e6
    assert "after the prints" in done.stderr
    assert int(done.stdout) < 250
    for log in results.rglob("*.log"):
        log.unlink()
