"""The numerical section in examples/, with few trials."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from pages import text_of
from studies import run_in_process
from typesetting import needs_latex, typeset

EXAMPLES = Path(__file__).parents[2] / "examples"
FIGURES = "rate", "convergence", "edge", "gain", "cost"


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("example") / "examples").mkdir()
    shutil.copy(EXAMPLES / "priced.py", folder)
    study = (EXAMPLES / "study.yaml").read_text()
    for large, small in (
        (r"trials: \d+", "trials: 8"),
        (r"iter=\d+", "iter=3"),
        (r"trace: [1-9]\d*", "trace: 2"),
    ):
        study = re.sub(large, small, study)
    return run_in_process(study, folder, report=True)


def test_it_is_short():
    assert len((EXAMPLES / "priced.py").read_text().splitlines()) <= 30
    assert len((EXAMPLES / "study.yaml").read_text().splitlines()) <= 50


def test_it_makes_a_whole_section(example):
    assert {path.stem for path in (example.path / "figures").iterdir()} == set(FIGURES)
    assert "left out" not in text_of(example)
    rates = pd.read_csv(example.path / "figures/rate.csv").set_index(["curve", "x"]).y
    assert rates["Proposed", 30] > rates["Matched filter", 30]
    assert list(pd.read_csv(example.path / "tables/main.csv").value) == list(rates)


@needs_latex
def test_it_fits_a_column(example, tmp_path):
    figures = [example.path / f"figures/{name}.pdf" for name in FIGURES]
    typeset(tmp_path, [*figures, example.path / "tables/main.tex"])
