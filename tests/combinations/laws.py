"""A law is a test of one case, which runs on every case that it applies to."""

import pytest

from combinations.covering import QUICK
from combinations.runs import RUNS


def law(where=lambda case: True):
    def parameter(run):
        marks = [pytest.mark.law]
        if run.number >= len(QUICK):
            marks.append(pytest.mark.slow)
        return pytest.param(run, marks=marks, id=f"{run.number}-{run.case['algorithm'].name}")

    return pytest.mark.parametrize("run", [parameter(run) for run in RUNS if where(run.case)])
