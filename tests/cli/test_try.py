"""`fairstream try`, and `fairstream status --explain`."""

import re

import numpy as np
from numpy.testing import assert_allclose

import fairstream as fs
from studies import invoke, run_methods, study_of, write_methods


def written(folder, source, **keys):
    write_methods(folder, source)
    (folder / "study.yaml").write_text(study_of(**keys))
    return folder / "study.yaml"


def test_it_gives_the_means_of_a_runs_first_trials_and_saves_nothing(tmp_path):
    study = written(tmp_path, "", algorithm="[dia, wmmse]", trials=1000, ber="true")
    _, header, _, *rows = invoke("try", study, "--trials", 5).splitlines()
    assert header.split() == ["algorithm", "sum_rate", "iterations", "ber"]
    H, U0 = fs.draw("(2x2,1)^3", 5)
    assert len(rows) == 2
    for name, rate, *_ in map(str.split, rows):
        design = fs.beamform(H, U0, algorithm=name, snr_db=10, stop="iter=3")
        assert_allclose(float(rate), fs.sum_rate(H, design).mean(), rtol=1e-4)
    assert {path.name for path in tmp_path.iterdir()} <= {"mine.py", "study.yaml", "__pycache__"}


def test_a_formula_prints_numbers(tmp_path):
    source = """
    from fairstream import linalg as la

    @fs.formula
    def f(user):
        print("power", la.norm(user.F) ** 2)
        return user.F
    """
    study = written(tmp_path, source, algorithm="mine.py:f", stop="iter=1")
    powers = re.findall(r"power \D*([\d.]+)", invoke("try", study, "--trials", 2))
    assert_allclose(np.array(powers, float), [10] * 6)


def test_an_exception_names_the_trial_and_prints_once(tmp_path):
    source = """
    @fs.algorithm
    def f(problem):
        print("I was here")
        yield problem.start
        if 3 in problem.trials:
            raise KeyError("no such thing")
        yield problem.start
    """
    output = invoke("try", written(tmp_path, source, algorithm="mine.py:f"), fails=True)
    assert output.count("I was here") == output.count('raise KeyError("no such thing")') == 1
    assert "trial 3" in output and "iteration 2" in output


def test_explain_names_every_change(tmp_path):
    source = "@fs.algorithm\ndef f(problem):\n    yield 0.5 * problem.start\n"
    keys = {"algorithm": "mine.py:f", "stop": "rate=0.1"}
    run_methods(tmp_path, source, **keys)
    assert "changed" not in invoke("status", tmp_path / "study.yaml", "--explain")

    keys |= {"max_iterations": 7, "budget_db": "[0, 0, 1]"}
    study = written(tmp_path, source.replace("5", "6"), **keys)
    study.write_text(f"seed: 2\n{study.read_text()}")
    names = "seed, max_iterations, budget_db"
    assert f"{names} and 1 more changed" in invoke("status", study)
    assert f"{names}, mine.py changed" in invoke("status", study, "--explain")
