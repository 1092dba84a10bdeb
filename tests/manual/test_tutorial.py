"""The tutorial, run as it is printed."""

import re
import subprocess
import sys
from pathlib import Path

from numpy.testing import assert_allclose

import fairstream as fs

PAGE = (Path(__file__).parents[2] / "docs/tutorial.md").read_text()
METHODS, STUDY, COMMANDS, COMPARISON = re.findall(r"```\w+\n(.*?)```", PAGE, re.S)


def test_the_damped_wmmse_is_short_and_at_a_whole_step_is_the_built_in(tmp_path, shell):
    assert len(METHODS.splitlines()) <= 25 and len(STUDY.splitlines()) <= 15
    (tmp_path / "mine.py").write_text(METHODS)
    (tmp_path / "study.yaml").write_text(STUDY)
    assert "mine.py:damped(step=0.3)" in shell(COMMANDS, tmp_path).stdout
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
