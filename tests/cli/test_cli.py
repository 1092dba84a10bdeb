"""The `fairstream` command."""

import csv
import json
import re
import subprocess
import sys

import pytest

import fairstream as fs
from fairstream.engine.planner import make_plan
from studies import invoke, run_in_process

STUDY = """
experiments:
  small:
    system: (2x2,1)^3
    snr_db: [0, 10]
    trials: 20
    algorithm: max_sinr
    stop: rate=1e-6
    max_iterations: 30
"""


def run_in_an_odd_folder(parent):
    folder = parent / "it's [a] *folder*" / "snr_db=7"
    folder.mkdir(parents=True)
    return run_in_process(STUDY, folder)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Only to be read."""
    return run_in_an_odd_folder(tmp_path_factory.mktemp("cli"))


def test_help_loads_no_numerical_library():
    code = "import sys, fairstream.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pandas", "snakemake", "pydantic"} & set(loaded)


def test_init_writes_a_valid_study_and_never_overwrites(tmp_path):
    study = tmp_path / "new" / "study.yaml"
    invoke("init", study)
    assert "still to be made" in invoke("status", study)
    assert not (study.parent / "results").exists()
    study.write_text("mine")
    assert "exists" in invoke("init", study, fails=True)
    assert study.read_text() == "mine"


def test_what_init_comments_out_can_be_switched_on(tmp_path):
    invoke("init", study := tmp_path / "study.yaml")
    (tmp_path / "mine.py").write_text(
        "import fairstream as fs\n@fs.algorithm\n"
        "def damped(problem, *, step=0.5): yield problem.start"
    )
    text = re.sub(r"(?m)^( *)# (?=- |min_errors|figures:|tables:|  )", r"\1", study.read_text())
    study.write_text(text)
    plan = make_plan(study)
    assert (len(plan.methods["algorithm"]), len(plan.study["figures"])) == (5, 2)


def test_a_terminal_without_unicode_gets_escapes(tmp_path, shell):
    shown = shell("PYTHONIOENCODING=ascii fairstream methods wmmse", tmp_path).stdout
    assert r"\u03a3" in shown


@pytest.mark.slow
def test_run_counts_unconverged_trials_and_passes_options_on(tmp_path, shell, project, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(project / "sim"))
    (tmp_path / "s.yaml").write_bytes(STUDY.encode("utf-16"))
    assert "shard" in shell("fairstream run s.yaml --dry-run", tmp_path).stdout
    assert not (tmp_path / "results/s/shards").exists()
    done = shell("fairstream run s.yaml --cores 2", tmp_path)
    assert "warning" not in done.stderr
    unconverged = (~fs.open_results(tmp_path / "results/s").trials.converged).sum()
    assert f"{unconverged} of 40 trials did not converge" in done.stdout
    assert done.stdout.endswith("results/s/report.html\n")
    assert "2 of 2 shards" in done.stderr
    assert "up to date" in shell("fairstream status s.yaml", tmp_path).stdout
    assert {path.name for path in tmp_path.iterdir()} == {"s.yaml", "results"}


def test_an_infeasible_system_gets_a_warning(tmp_path):
    text = STUDY.replace("max_sinr", "[dia, max_sinr]").replace(
        "(2x2,1)^3", "[(3x3,2)^2, (2x2,1)^3]"
    )
    (tmp_path / "s.yaml").write_text(text)
    output = invoke("status", tmp_path / "s.yaml")
    assert output.count("warning") == output.count("infeasible on (3x3,2)^2, so dia") == 1


def test_status_counts_what_remains(tmp_path):
    run_in_process(STUDY, tmp_path)
    (study := tmp_path / "study.yaml").write_text(STUDY.replace("[0, 10]", "[10, 20, 30]"))
    assert invoke("status", study).splitlines()[2].split()[:3] == ["small", "1", "2"]


def test_clean_lists_first_and_deletes_only_unused_shards(tmp_path):
    results = run_in_an_odd_folder(tmp_path)
    study, shards = results.path.parents[1] / "study.yaml", results.path / "shards"
    study.write_text(STUDY.replace("[0, 10]", "10"))
    unused, used = (results.path / name for name in results.jobs.shard)
    notes = unused.with_name("notes.txt")
    notes.touch()
    assert invoke("clean", study).splitlines()[:-1] == [str(unused)]
    assert unused.exists()
    invoke("clean", study, "--yes")
    assert {path for path in shards.rglob("*") if path.is_file()} == {used, notes}
    assert list((results.path / "inputs").rglob("*.h5"))


def test_query_gives_the_same_numbers_in_each_format(results):
    sql = "select snr_db, sum_rate from summary"
    expected = results.summary[["snr_db", "sum_rate"]].to_dict("records")
    assert json.loads(invoke("query", results.path, sql, "--format", "json")) == expected
    rows = csv.DictReader(invoke("query", results.path, sql, "--format", "csv").splitlines())
    assert [{key: float(value) for key, value in row.items()} for row in rows] == expected
    assert f"{expected[1]['sum_rate']:.6g}" in invoke("query", results.path, sql)


def test_query_keeps_text_as_text(results):
    sql = "select '=1+1' as a, -2 as b, 'nan'::double as c, chr(27) as d"
    assert "'=1+1,-2," in invoke("query", results.path, sql, "--format", "csv")
    assert json.loads(invoke("query", results.path, sql, "--format", "json"))[0]["c"] is None
    assert r"\x1b" in invoke("query", results.path, sql)


@pytest.mark.parametrize(
    ("sql", "message"), [("select rate from summary", "sum_rate"), ("", "empty")]
)
def test_a_bad_query_is_explained(results, sql, message):
    assert message in invoke("query", results.path, sql, fails=True)
