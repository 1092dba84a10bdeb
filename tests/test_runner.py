"""`fs.run`."""

import gc
import io
import os
import pty
import re
import select
import subprocess
import sys
import traceback
from textwrap import dedent

import matplotlib as mpl
import pytest

import fairstream as fs
from lab import assert_same_answer
from studies import run_methods, study_of, write_methods

EXPERIMENT = {"system": "(2x2,1)^3", "snr_db": [0, 10], "trials": 12, "stop": "iter=3"}


def mapping(**keys):
    return {"experiments": {"e": EXPERIMENT | {"algorithm": "max_sinr"} | keys}}


@pytest.mark.slow
def test_each_way_of_running_continues_another_and_gives_the_same_bits(base, lab):
    """The base run was by Snakemake alone."""
    assert len(lab.write(algorithm="dia", trials=48).run()) == 1
    assert len(lab.write(algorithm="dia").launch()) == 1
    assert len(lab.write(trials=48).launch(by="snakemake", cores=8)) == 1
    assert len(lab.write().run()) == 1
    assert_same_answer(lab.open(), base.open())
    assert lab.open().summary.equals(base.open().summary)


def test_a_mapping_runs_in_a_temporary_folder_unless_it_names_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = fs.run(mapping())
    assert not list(tmp_path.iterdir())
    assert fs.run(mapping() | {"results": "a"}).path == tmp_path / "a"
    other = fs.run(mapping() | {"results": "a"}, results="b")
    assert other.path == tmp_path / "b" and other.trials.sum_rate.equals(first.trials.sum_rate)


def test_a_function_without_a_file_runs_anew_each_time(tmp_path):
    cell = {"fs": fs}
    exec("@fs.algorithm\ndef scaled(problem):\n    return problem.start * SCALE", cell)
    study = mapping(algorithm=cell["scaled"], snr_db=10)
    for scale in 1, 0.5:
        cell["SCALE"] = scale
        power = fs.run(study, results=tmp_path).summary.total_power.item()
        assert power == pytest.approx(30 * scale**2)


def test_results_start_at_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "studies").mkdir()
    (tmp_path / "studies/s.yaml").write_text(study_of(algorithm="max_sinr"))
    monkeypatch.chdir(tmp_path)
    assert fs.run("studies/s.yaml", results="2024").path == tmp_path / "2024"


@pytest.mark.parametrize(
    ("study", "settings", "message"),
    [("absent.yaml", {}, "absent.yaml"), (3, {}, "path or a mapping"), ({}, {"cores": 0}, "cores")],
)
def test_refusals(study, settings, message):
    with pytest.raises(fs.FairstreamError, match=message):
        fs.run(study, **settings)


def test_the_callers_settings_stay(tmp_path):
    def settings():
        hooks = sys.breakpointhook, sys.stdout, sys.stderr
        backend = dict.get(mpl.rcParams, "backend")
        return dict(os.environ), gc.get_threshold(), backend, os.getcwd(), hooks  # noqa: PTH109

    before = settings()
    (tmp_path / "s.yaml").write_text(study_of(algorithm="max_sinr"))
    assert (fs.run(tmp_path / "s.yaml", report=True).path / "report.html").exists()
    assert settings() == before


FAILING = """
    def helper():
        raise KeyError("oops")

    @fs.algorithm
    def f(problem):
        print("I was here")
        return helper()
"""


@pytest.mark.new_process
def test_a_files_prints_and_traceback_reach_the_caller(tmp_path, capsys):
    with pytest.raises(fs.FairstreamError, match="f failed on trial 0") as caught:
        run_methods(tmp_path, FAILING, algorithm="mine.py:f")
    assert re.search("in helper.*KeyError: 'oops'", caught.value.__notes__[0], re.DOTALL)
    assert capsys.readouterr().out == "I was here\n"


def test_an_objects_prints_and_real_exception_reach_the_caller(tmp_path, capsys):
    cell = {"fs": fs}
    exec(dedent(FAILING), cell)
    with pytest.raises(fs.FairstreamError, match="f failed on trial 0") as caught:
        fs.run(mapping(algorithm=cell["f"]), results=tmp_path / "results/study")
    cause = caught.value.__cause__
    assert isinstance(cause, KeyError)
    assert [frame.name for frame in traceback.extract_tb(cause.__traceback__)][-2:] == [
        "f",
        "helper",
    ]
    assert "I was here" in capsys.readouterr().out
    # The exception is still alive, as in a notebook, and yet the folder is free.
    assert len(run_methods(tmp_path, "", algorithm="max_sinr").summary) == 1


AS_OBJECT = """
import fairstream as fs, mine
keys = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 4, "algorithm": mine.f}
print(fs.run({"experiments": {"e": keys}}))
"""


@pytest.mark.parametrize(
    ("command", "before", "after"),
    [
        (["-c", AS_OBJECT], b"0 of 1 sh", b"1 of 1 sh"),
        (["-m", "fairstream", "try", "s.yaml"], b"mine.py(", b"Nothing was saved"),
    ],
)
def test_breakpoint_gives_a_prompt_in_the_method(tmp_path, command, before, after):
    source = "@fs.algorithm\ndef f(problem):\n    secret = 6 * 7\n    breakpoint()\n"
    write_methods(tmp_path, source + "    return problem.start\n")
    (tmp_path / "s.yaml").write_text(study_of(algorithm="mine.py:f"))
    ours, theirs = pty.openpty()

    def read_until(text):
        seen = b""
        while text not in seen:
            assert select.select([ours], [], [], 120)[0], seen
            seen += os.read(ours, 4096)
        return seen

    command = [sys.executable, *command]
    with subprocess.Popen(command, cwd=tmp_path, stdin=theirs, stdout=theirs, stderr=theirs) as run:
        try:
            os.close(theirs)
            assert before in read_until(b"(Pdb) ")
            os.write(ours, b"p f'it is {secret}'\n")
            read_until(b"it is 42")
            os.write(ours, b"continue\n")
            assert after in read_until(b"sum_rate")
            assert run.wait(120) == 0
        finally:
            run.kill()
            os.close(ours)


def test_a_notebook_sees_progress_and_a_script_does_not(tmp_path, monkeypatch):
    class OutStream(io.StringIO):
        __module__ = "ipykernel.iostream"

    for name, stream in ("a", io.StringIO()), ("b", OutStream()):
        monkeypatch.setattr(sys, "stderr", stream)
        (tmp_path / f"{name}.yaml").write_text(study_of(algorithm="max_sinr"))
        fs.run(tmp_path / f"{name}.yaml")
        assert ("\r0 of 1 shards" in stream.getvalue()) == (name == "b")


def test_results_display_as_a_short_table(tmp_path):
    source = "@fs.metric\ndef first_power(problem, design):\n    return design.powers[:, 0, 0]\n"
    results = run_methods(
        tmp_path,
        source,
        algorithm="[max_sinr, {name: dia, label: <Aligned>}]",
        metrics="{name: 'mine.py:first_power', label: Power}",
        snr_db=[0, 10],
        trials=300,
    )
    caption, header, _, first, second, _, note = repr(results).splitlines()
    assert note == "sum_rate: rates are Shannon rates on the true channel."
    assert caption == "system: (2x2,1)^3, snr_db: 10, trials: 300"
    assert re.split("  +", header) == [
        "algorithm",
        "sum_rate ± se",
        "Power ± se",
        "weakest_sinr_mmse",
    ]
    rate = results.table("summary", algorithm="dia", snr_db=10).sum_rate.item()
    assert second.split()[:2] == ["<Aligned>", f"{rate:.2f}"] and first.split()[4] == "10"
    assert "<td>&lt;Aligned&gt;</td>" in results._repr_html_()


def test_the_table_tells_a_sweeps_rows_apart_and_shows_where_trials_failed(tmp_path):
    source = """
    @fs.algorithm
    def f(problem, *, failing: int = 0):
        return problem.design(problem.start, failed=problem.trials < failing)
    """
    sweep = "{name: 'mine.py:f', failing: [0, 3], label: Mine}"
    _, header, _, *rows = repr(run_methods(tmp_path, source, algorithm=sweep)).splitlines()[:5]
    cells = [dict(zip(*(re.split("  +", x) for x in (header, row)), strict=True)) for row in rows]
    shown = [(row["algorithm"], float(row["failed"])) for row in cells]
    assert shown == [("Mine (failing=0)", 0), ("Mine (failing=3)", 0.25)]


def test_a_function_may_have_the_name_of_a_built_in_method():
    @fs.algorithm
    def eigen(problem, *, share: float = 0.5):
        return problem.start * share**0.5

    experiment = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 4}
    experiment["algorithm"] = [eigen.using(share=0.1), "eigen"]
    results = fs.run({"experiments": {"e": experiment}})
    powers = results.summary.set_index("algorithm").total_power.round(9).to_dict()
    assert powers == {"own:eigen(share=0.1)": 3, "eigen": 30}
    assert len(results.rank("sum_rate", algorithm=["own:eigen(share=0.1)", "eigen"])) == 2
