"""Runs in notebooks, on disks with other clocks, and with methods that print a great deal."""

import os
import sys
import time

import pytest

from fairstream.workflow import SNAKEFILE
from lab import assert_same_answer

pytestmark = pytest.mark.slow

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


def test_times_ahead_of_the_clock_change_nothing_and_forceall_redoes_everything(base, lab):
    lab.run()
    date_tomorrow(lab.results)
    assert lab.launch(target="report.html") == []
    assert (lab.results / "report.html").exists()

    (lab.results / ".run/logs/report.log").write_text("fairstream: note: of an earlier run\n")
    date_tomorrow(lab.results)
    assert len(lab.launch("--forceall")) == 4
    assert "of an earlier run" not in lab.output
    assert_same_answer(lab.open(), base.open())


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
