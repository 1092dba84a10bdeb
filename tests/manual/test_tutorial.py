"""The tutorial, with its code, studies and outputs as they are printed."""

import re
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import fairstream as fs
from studies import invoke

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
BASELINE, FIRST_TABLE, METHOD, STUDY, TABLE, COMPARISON, GAPS = re.findall(
    r"```\w+\n(.*?)```", PAGE, re.S
)


def test_its_method_agrees_with_the_formula_and_with_plain_numpy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from own_methods import damped_in_numpy, damped_of

    H, U0 = fs.draw("(4x4,2)^3", 9)
    methods = damped_in_numpy, *(damped_of(x, tmp_path) for x in ("tutorial.md", "formulas.md"))
    first, *others = (fs.beamform(H, U0, algorithm=x, snr_db=20, stop="iter=9") for x in methods)
    for design in others:
        assert_allclose(design.F, first.F, atol=1e-7)


def test_each_step_prints_what_the_page_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(METHOD)
    for study, table in (BASELINE, FIRST_TABLE), (STUDY, TABLE):
        Path("study.yaml").write_text(study)
        printed = invoke("run", "study.yaml", "--cores", "1", "tables")
        assert all(line in printed for line in table.splitlines())
    capsys.readouterr()
    exec(COMPARISON, {})
    assert capsys.readouterr().out == GAPS

    trials = fs.open_results("results/study").trials
    rates = trials.pivot(index=["snr_db", "trial"], columns="algorithm", values="sum_rate")
    assert_allclose(rates["mine.py:damped(step=1)"], rates["wmmse"], rtol=0, atol=1e-8)
