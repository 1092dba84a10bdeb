"""Single values, where pydantic would not serve."""

import subprocess
import sys

import pytest

import fairstream as fs
from fairstream.values import count, number
from fairstream.workflow import PLAN_VARIABLE
from studies import SMALL, run_in_process


@pytest.mark.parametrize(("typed", "meant"), [("1e6", 10**6), ("−2", -2), ("1E+3", 1000)])
def test_counts_as_people_type_them(typed, meant):
    assert count("n", typed, -10, 10**7) == meant


def test_a_truth_value_is_not_a_number():
    with pytest.raises(fs.FairstreamError, match="must be a number"):
        number("x", True, 0, 2)


def test_a_job_does_not_import_pydantic(tmp_path, monkeypatch):
    study = SMALL.replace("max_sinr", "wmmse(start=eigen,momentum=yes,ramp=2)")
    out = run_in_process(f"{study}    fairness: target_db=8", tmp_path).path
    [plan], [stamp] = out.glob(".run/*.plan"), out.glob(".run/shard/*.done")
    [shard] = out.glob("shards/*/*/*.h5")
    shard.unlink()
    monkeypatch.setenv(PLAN_VARIABLE, str(plan))
    job = [sys.executable, "-X", "importtime", "-m", "fairstream.workflow.job", "shard", stamp.stem]
    imported = subprocess.run(job, capture_output=True, text=True, check=True).stderr
    assert shard.exists() and "numpy" in imported and "pydantic" not in imported
