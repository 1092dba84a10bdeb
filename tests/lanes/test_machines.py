"""Processors and file systems other than the usual ones."""

import os
import platform
import subprocess
import sys

import pytest

from lab import NO_FLOCK

SUM_RATE = """
import fairstream as fs

try:
    H, start = fs.draw("(2x2,1)^3", trials=4)
    design = fs.beamform(H, start, algorithm="max_sinr", snr_db=10, stop="iter=2")
    print(fs.sum_rate(H, design).mean())
except fs.FairstreamError as error:
    print(error)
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


def test_quick_compiling_gives_the_same_bits(tmp_path):
    code = SUM_RATE.replace("max_sinr", "wmmse")
    quick, optimised = (output_of(code, tmp_path, FAIRSTREAM_QUICK_COMPILE=x) for x in "10")
    assert float(quick) == float(optimised)
    assert len({path.read_bytes() for path in tmp_path.glob("*.o")}) == 2 * 4
