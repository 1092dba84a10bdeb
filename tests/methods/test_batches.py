"""A method whose numbers depend on the batch is named, and a sound one is not."""

import pytest

import fairstream as fs
from studies import invoke, run_methods, write_methods

SOURCE = """
@fs.algorithm
def until_settled(problem):
    F = problem.start
    while True:
        before, F = F, F * (1 - 0.5 * abs(problem.H[:, :1, 0, :1, :1]).clip(0, 1))
        yield F
        if abs(F - before).max() < 0.1:
            break


@fs.algorithm
def batch_normalised(problem):
    x = abs(problem.H[:, 0, 0, 0, 0])
    return problem.start / (1 + np.exp(x.mean() - x))[:, None, None, None]


@fs.algorithm
def mean_loss(problem):
    yield problem.start * (1 - 0.5 / len(problem.H))


@fs.algorithm
def squeezed(problem):
    return problem.start * abs(problem.H[:, :1, 0, 0, 0]).clip(0, 1).squeeze()[:, None, None, None]


@fs.rule
def unseeded(problem, design):
    return design.F * np.random.default_rng().uniform()


@fs.metric
def centred(problem, design):
    rates = fs.sum_rate(problem.H, design)
    return rates - rates.mean()


@fs.channel
def own_generator(draw):
    s = draw.system
    return np.random.default_rng(42).normal(size=(len(draw.trials), s.K, s.C, s.N, s.M)) + 0j


@fs.layout
def own_places(draw):
    places = np.random.default_rng(1).uniform(size=(len(draw.trials), 2, draw.system.K, 2))
    return places[:, 0], places[:, 1]


@fs.algorithm
def chaotic(problem):
    # It stands for a library that rounds differently in a batch of another size.
    x = abs(problem.H[:, :, 0, :1, :1]) % 1 * (1 - 1e-16 * len(problem.H))
    while True:
        x = 4 * x * (1 - x)
        yield problem.start * x


@fs.algorithm
def random_in_single_precision(problem):
    print("called")
    return (problem.start * problem.uniform(3, 1, 1)).astype("complex64")
"""
FAULTY = [
    ("algorithm", "until_settled", "depends on the other trials"),
    ("algorithm", "batch_normalised", "depends on the other trials"),
    ("algorithm", "mean_loss", "depends on the other trials"),
    ("algorithm", "squeezed", "IndexError"),
    ("fairness", "unseeded", "a second run gives other numbers"),
    ("metrics", "centred", "depends on the other trials"),
    ("model", "own_generator", "only from .normal()"),
    ("layout", "own_places", "only from .normal()"),
]


@pytest.mark.parametrize(
    ("key", "name", "reason", "save_inputs"),
    # Saved inputs are drawn, and so checked, by a job of their own.
    [(*case, False) for case in FAULTY] + [(*case, True) for case in (FAULTY[0], *FAULTY[-2:])],
)
def test_a_run_warns_once_by_name(tmp_path, capsys, key, name, reason, save_inputs):
    keys = {
        "algorithm": "eigen",
        "stop": "iter=100",
        "snr_db": [60, 70],
        "save_inputs": save_inputs,
    }
    if key in ("model", "layout"):
        keys["channel"] = f"{{{key}: mine.py:{name}}}"
    else:
        keys[key] = f"mine.py:{name}"
    run_methods(tmp_path, SOURCE, **keys)
    [warning] = capsys.readouterr().err.splitlines()
    assert f"mine.py:{name}" in warning and reason in warning
    assert warning in invoke("status", tmp_path / "study.yaml")


@pytest.mark.parametrize(("key", "name", "reason"), FAULTY)
def test_check_refuses_it(tmp_path, key, name, reason):
    write_methods(tmp_path, SOURCE)
    with pytest.raises(fs.FairstreamError, match=name) as refusal:
        fs.check(f"{tmp_path}/mine.py:{name}")
    assert reason in str(refusal.value)


def test_sound_methods_pass_in_silence(tmp_path, capsys):
    algorithms = "[mine.py:chaotic, mine.py:random_in_single_precision]"
    run_methods(tmp_path, SOURCE, algorithm=algorithms, stop="iter=100")
    assert tuple(capsys.readouterr()) == ("called\n", "")
