"""Jobs end with their run, and a folder that is in use says by whom."""

import errno
import fcntl
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

import fairstream as fs
from fairstream.storage.folder import claim
from studies import SMALL

pytestmark = pytest.mark.slow

# Deaf to Ctrl-C, as a job is inside a kernel.
ENDLESS = """\
import pathlib, signal, time
import fairstream as fs

@fs.algorithm
def f(problem):
    if len(problem.H) <= 2:  # while the run is planned
        return problem.start
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    pathlib.Path(__file__).with_name("begun").touch()
    time.sleep(600)
"""


def eventually(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize(
    ("cores", "victim", "number"),
    [
        ("2", "command", signal.SIGTERM),
        ("2", "command", signal.SIGKILL),
        ("2", "snakemake", signal.SIGKILL),
        ("1", "command", signal.SIGTERM),
        ("1", "command", signal.SIGKILL),
    ],
)
def test_jobs_end_with_their_run(tmp_path, cores, victim, number):
    (tmp_path / "own.py").write_text(ENDLESS)
    (tmp_path / "study.yaml").write_text(
        f"{SMALL}    save_inputs: false".replace("max_sinr", "own.py:f")
    )
    command = [sys.executable, "-m", "fairstream", "run", "study.yaml", "--cores", cores]
    command += ["--keep-going"] if cores == "2" else []  # one task alone would not need Snakemake
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True) as run:
        try:
            eventually((tmp_path / "begun").exists, 120)
            if number == signal.SIGTERM:
                with pytest.raises(fs.FairstreamError) as refusal:
                    claim(tmp_path / "out")
                assert f"(process {run.pid} on {socket.gethostname()})" in str(refusal.value)
            started = psutil.Process(run.pid).children(recursive=True)
            os.kill(run.pid if victim == "command" else started[0].pid, number)
            eventually(lambda: all(map(has_ended, started)), 30)
            assert len(started) >= 2 and run.wait(30)
            claim(tmp_path / "out").release()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_flock_is_named(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    with pytest.raises(fs.FairstreamError, match="has no flock"):
        claim(tmp_path)


def test_a_job_has_no_thread_when_it_forks():
    """macOS may abort the child otherwise. The hook that is registered first runs last."""
    code = """if True:
        import os, threading
        from fairstream import processes
        os.register_at_fork(before=lambda: print(threading.active_count(), flush=True))
        processes.end_with(os.getppid())
        processes.in_child(lambda: processes.side_by_side([int, int], 2))
        print(threading.active_count())
    """
    assert subprocess.check_output([sys.executable, "-c", code]).split() == b"1 1 1 2".split()
