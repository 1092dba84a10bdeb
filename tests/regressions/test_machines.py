"""Processors and file systems other than the usual ones."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest

SUM_RATE = """
import fairstream as fs

try:
    H, start = fs.draw("(2x2,1)^3", trials=4)
    design = fs.beamform(H, start, algorithm="max_sinr", snr_db=10, stop="iter=2")
    print(fs.sum_rate(H, design).mean())
except fs.FairstreamError as error:
    print(error)
"""
# As on a disk that is mounted without flock. A lock fails as it does in filelock 3.15.
NO_FLOCK = """
import errno, fcntl, filelock

def flock(*arguments):
    raise OSError(errno.ENOSYS, "Function not implemented")

def acquire(*arguments, **settings):
    raise NotImplementedError("FileSystem does not appear to support flock")

fcntl.flock, filelock.FileLock.acquire = flock, acquire
"""
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 processors")


def output_of(code, cache, **variables):
    environment = os.environ | {"FAIRSTREAM_CACHE": str(cache)} | variables
    return subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)


@pytest.mark.parametrize("name", ["haswel", "i386"])
def test_an_unknown_processor_is_refused(tmp_path, name):
    assert f"FAIRSTREAM_CPU is '{name}'" in output_of(SUM_RATE, tmp_path, FAIRSTREAM_CPU=name)


@on_x86
def test_instructions_that_the_host_lacks_are_left_out(tmp_path):
    """No processor has both the FMA4 of bdver2 and the AVX-512 of znver4."""
    rates = [
        float(output_of(SUM_RATE, tmp_path, FAIRSTREAM_CPU=name))
        for name in ("", "bdver2", "znver4")
    ]
    assert rates == pytest.approx([rates[0]] * 3, rel=1e-12)


def test_kernels_are_cached_without_flock(tmp_path):
    assert float(output_of(NO_FLOCK + SUM_RATE, tmp_path)) > 0
    assert list(tmp_path.glob("*.o"))


def test_nodes_without_flock_make_shards_and_say_why_they_cannot_publish(tmp_path, shell):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(
        f"import sys\nif 'fairstream.engine.job' in sys.orig_argv:\n    exec({NO_FLOCK!r})\n"
    )
    # Large and compressed, so that the first job leaves a copy for the others.
    H = np.random.default_rng(0).integers(1, 9, (4000, 3, 3, 2, 2)) + 1j
    np.savez_compressed(tmp_path / "H.npz", H)
    (tmp_path / "study.yaml").write_text(
        "experiments: {a: {system: '(2x2,1)^3', snr_db: 0, trials: 8, algorithm: max_sinr,\n"
        "  stop: iter=2, channel: {file: H.npz}}}"
    )
    done = shell("PYTHONPATH=$PWD/site fairstream run study.yaml --cores 1", tmp_path, check=False)
    assert "has no flock (Function not implemented)" in done.stderr
    assert list(tmp_path.glob("results/study/shards/*/*/*.h5"))
    assert list(tmp_path.glob("results/study/.run/*.channels"))
