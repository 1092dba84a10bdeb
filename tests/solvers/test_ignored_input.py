"""What a method says or is given has its effect, or is refused."""

import subprocess
import sys

import numpy as np
import pytest

import fairstream as fs
from studies import invoke, study_of, write_methods


def run(algorithm, **keys):
    experiment = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 12, "stop": "iter=3"} | keys
    return fs.run({"experiments": {"e": experiment | {"algorithm": algorithm}}})


@pytest.mark.parametrize("yields", [False, True])
def test_a_design_keeps_its_receivers(yields):
    def first_antenna(problem):
        V = np.zeros((len(problem.H), 3, 2, 1))
        V[:, :, 0] = 7
        return problem.design(problem.start, receivers=V)

    def iterating(problem):
        yield first_antenna(problem)

    results = run(fs.algorithm(iterating if yields else first_antenna))
    H, U0 = results.inputs("e")
    heard = 10 * abs((H @ U0[:, None])[..., 0, 0]) ** 2  # [trial, receiver, transmitter]
    signal = np.einsum("tkk->tk", heard)
    rates = np.log2(1 + signal / (1 + heard.sum(2) - signal))
    assert np.allclose(results.trials.sum_rate_filtered, rates.sum(1))


@pytest.mark.parametrize(
    ("keyword", "value", "message"),
    [
        ("fail", np.zeros(4, bool), "mean failed"),
        ("Converged", np.ones(4), "mean converged"),
        ("iters", 3, "mean iterations"),
        ("obj", np.ones(4), "mean objective"),
        ("V", np.ones((4, 3, 2, 1)), "mean receivers"),
        ("recievers", np.ones((4, 3, 2, 1)), "mean receivers"),
        ("infeasible", np.zeros(4, bool), "mask of trials"),
        ("receivers", np.zeros((4, 3, 2, 1)), "column of zeros"),
        ("receivers", np.ones((4, 3, 2)), "shape"),
    ],
)
def test_a_keyword_that_would_do_nothing_is_refused(keyword, value, message):
    problem = fs.problem("(2x2,1)^3", 4, snr_db=10)
    with pytest.raises(fs.FairstreamError, match=message):
        problem.design(problem.start, **{keyword: value})


def test_design_variables_keep_their_usual_names():
    problem = fs.problem("(2x2,1)^3", 4, snr_db=10)
    arrays = {"v": np.ones((4, 8)), "is_on": np.ones((4, 8), bool), "rotations": np.ones((4, 3))}
    assert problem.design(problem.start, **arrays).arrays.keys() == arrays.keys()


def reflected(H, side, arrays):
    return H + side["x"] * arrays["theta"][:, None, None, None, None]


@fs.channel(effective=reflected)
def surface(draw):
    return {"H": draw.normal(3, 3, 2, 2), "x": 2 * draw.normal(3, 3, 2, 2)}


@fs.channel
def added(draw):
    return draw.normal(3, 3, 2, 2) + 2 * draw.normal(3, 3, 2, 2)


@fs.algorithm
def phases(problem):
    return problem.design(problem.start, theta=np.ones(len(problem.H)))


@fs.algorithm
def blocks(problem, *, reports: bool = False):
    F = problem.start
    while True:
        F = problem.transmit(*problem.mmse(F))
        rate = problem.rates(F).sum(1)
        yield problem.design(F, objective=rate, seen=rate) if reports else F


def test_building_blocks_work_under_the_arrays_of_the_start():
    keys = {"stop": "rate=0.1", "fairness": ["none", fs.rule(lambda p, d: p.design(d.F, y=d.F))]}
    right = run("wmmse", channel={"model": added}, stop="rate=0.1").trials.sum_rate.to_numpy()
    methods = [blocks.using(start=phases, reports=reports) for reports in (False, True)]
    trials = run(methods, channel={"model": surface}, **keys).trials
    assert np.allclose(trials.sum_rate.to_numpy().reshape(4, -1), right)
    assert np.allclose(trials.objective.dropna(), right)


def test_the_console_says_that_a_method_does_not_iterate(tmp_path):
    write_methods(tmp_path, "@fs.algorithm\ndef f(problem):\n    while True: return problem.start")
    (tmp_path / "s.yaml").write_text(study_of(algorithm="mine.py:f", stop="iter=5"))
    for shown in repr(fs.run(tmp_path / "s.yaml")), invoke("try", tmp_path / "s.yaml"):
        assert "mine.py:f does not iterate" in shown


@pytest.mark.slow
def test_a_loop_that_never_yields_is_named(tmp_path):
    source = """
    import time

    @fs.algorithm
    def f(problem):
        for _ in range(60):
            time.sleep(1)
        raise SystemExit
        yield problem.start
    """
    write_methods(tmp_path, source)
    (tmp_path / "s.yaml").write_text(study_of(algorithm="mine.py:f"))
    command = [sys.executable, "-m", "fairstream", "run", "s.yaml", "--cores", "1"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        first_line = process.stderr.readline()
        process.kill()
    assert "mine.py:f has run for 10 s without returning or yielding" in first_line
