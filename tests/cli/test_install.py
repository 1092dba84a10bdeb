"""The wheel works outside the checkout."""

import shlex
import shutil
import sys
from pathlib import Path

import pytest

import fairstream as fs
from lab import ROOT
from studies import SMALL

pytestmark = pytest.mark.slow


def test_a_wheel_runs_a_study_and_writes_nothing_into_itself(tmp_path, shell):
    root, python = (shlex.quote(str(path)) for path in (Path(__file__).parents[2], sys.executable))
    install, work = tmp_path / "my packages", tmp_path / "my work"
    work.mkdir()
    shell(
        f"{python} -m pip install -q --no-deps --no-build-isolation --target 'my packages' {root}",
        tmp_path,
    )
    before = {path: path.stat().st_mtime_ns for path in install.rglob("*")}
    done = shell(
        f"""
        export PYTHONPATH={shlex.quote(str(install))}
        python -c 'from fairstream.workflow import ROOT; print(ROOT)'
        fairstream init --example surface
        fairstream methods surface/surface.py:alternating
        fairstream init
        sed -i.bak 's/trials: 2000/trials: 20/; s/to: 20/to: 10/; s/dpca, rotate/dpca/' study.yaml
        printf '%s\\n' 'from fairstream.workflow import SNAKEFILE' \\
            'config["study"] = "study.yaml"' 'include: SNAKEFILE' > Snakefile
        snakemake --cores 2 tables
        fairstream run study.yaml --cores 2 --keep-going  # an option that needs Snakemake
        fairstream query results/study "select count(*) || ' rows' from summary"
        """,
        work,
    )
    assert done.stdout.startswith(str(install))
    assert "surface.py:alternating" in done.stdout and done.stdout.endswith("8 rows\n")
    assert list(work.glob("results/study/figures/*.png"))
    assert not fs.open_results(work / "results/study").summary.failed.any()
    assert {path: path.stat().st_mtime_ns for path in install.rglob("*")} == before


def test_a_clone_runs_its_own_study_with_the_installed_package(tmp_path, shell):
    clone, install = tmp_path / "clone", tmp_path / "packages"
    shutil.copytree(ROOT / "workflow", clone / "workflow")
    shutil.copy(ROOT / "Snakefile", clone)
    (clone / "profiles").symlink_to("workflow/profiles")
    (clone / "config").mkdir()
    (clone / "config/paper.yaml").write_text(SMALL.replace("out", "../results/paper"))
    shell(
        f"""
        python -m pip install -q --no-deps --no-build-isolation --target ../packages '{ROOT}'
        PYTHONPATH='{install}' snakemake --cores 64 tables
        """,
        clone,
    )
    assert fs.open_results(clone / "results/paper").summary.trials.item() == 20
