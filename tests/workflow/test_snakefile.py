"""The Snakefile under Snakemake's linter, and inside a user's own."""

import re

import pytest

from lab import ROOT
from studies import SMALL

pytestmark = pytest.mark.slow


def test_the_linter_only_misses_conda_environments(tmp_path, shell):
    (tmp_path / "s.yaml").write_text(SMALL)
    command = f"snakemake --lint --snakefile '{ROOT}/Snakefile' --configfile s.yaml"
    titles = set(re.findall(r"^ +\* (.+):$", shell(command, tmp_path, check=False).stderr, re.M))
    assert titles == {"Specify a conda environment or container for each rule."}


def test_the_manuals_rule_is_redone_exactly_when_the_numbers_change(tmp_path, shell):
    manual = (ROOT / "docs/commands.md").read_text()
    (tmp_path / "Snakefile").write_text(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1])
    best, study = tmp_path / "best.csv", tmp_path / "study.yaml"

    def is_redone(text, options=""):
        study.write_text(text)
        before = best.exists() and best.stat().st_mtime_ns
        shell(f"snakemake --cores 2 {options}", tmp_path)
        return best.stat().st_mtime_ns != before

    growing = SMALL.replace("20", "2000") + "    precision: {sum_rate: 0.5}\n"
    assert is_redone(growing) and "max_sinr" in (first := best.read_text())
    assert not is_redone(growing)
    assert not is_redone(growing + "    trace: 1\n")  # new tables, with the same summary
    assert len([*tmp_path.glob("out/shards/*/*/*")]) == 2
    assert is_redone(growing, "--config seed=2 mine=1") and best.read_text() != first
