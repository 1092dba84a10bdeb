"""The tutorial, with its code and study as they are printed."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import fairstream as fs

pytestmark = pytest.mark.slow

PAGE = (Path(__file__).parents[2] / "docs/tutorial.md").read_text()
BLOCKS = re.findall(r"```\w+\n(.*?)```", PAGE, re.S)
METHODS, (STUDY, COMMANDS, COMPARISON) = "\n".join(BLOCKS[:4]), BLOCKS[4:7]


def test_the_three_ways_agree():
    exec(METHODS, mine := {})
    H, U0 = fs.draw("(4x4,2)^3", 9)
    methods = (mine[name] for name in ("damped", "from_blocks", "in_numpy"))
    first, *others = (fs.beamform(H, U0, algorithm=x, snr_db=20, stop="iter=9") for x in methods)
    for design in others:
        assert_allclose(design.F, first.F, atol=1e-7)


def test_the_damped_wmmse_at_a_whole_step_is_the_built_in(tmp_path, shell):
    (tmp_path / "mine.py").write_text(METHODS)
    (tmp_path / "study.yaml").write_text(STUDY)
    commands = COMMANDS.replace("--cores 2", "--cores 1 tables")  # no Snakemake and no report
    assert "mine.py:damped(step=0.3)" in shell(commands, tmp_path).stdout
    printed = subprocess.check_output([sys.executable, "-c", COMPARISON], cwd=tmp_path, text=True)
    assert "mine" in printed

    trials = fs.open_results(tmp_path / "results/study").trials
    rates = trials.pivot(
        index=["system", "snr_db", "trial"], columns="algorithm", values="sum_rate"
    )
    assert rates.shape == (800, 5)
    assert_allclose(rates["mine.py:damped(step=1)"], rates["wmmse"], rtol=0, atol=1e-8)
    assert rates["mine.py:damped(step=0.3)"].mean() < rates["wmmse"].mean()
    assert_allclose(trials["efficiency(circuit=2)"], trials.sum_rate / (trials.total_power + 2))
