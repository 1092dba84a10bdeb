"""A method whose numbers depend on the batch is refused, and a sound one is not."""

import numpy as np
import pytest

import fairstream as fs
from studies import run_methods, write_methods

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


@fs.algorithm
def rare(problem):
    # One trial in the middle of the run changes all others of its batch.
    return problem.start * (0.5 if (problem.trials == 25).any() else 1)


@fs.algorithm
def clipped(problem):
    gain = abs(problem.H[:, 0, 0, 0, 0])
    return problem.start * np.where(gain < gain.max(), 1, 0.5)[:, None, None, None]


@fs.algorithm
def chaotic_and_centred(problem):
    x = abs(problem.H[:, :, 0, :1, :1]) % 1 * (1 - 1e-9 * abs(problem.H).mean())
    while True:
        x = 4 * x * (1 - x)
        yield problem.start * x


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


@fs.algorithm
def long_in_single_precision(problem):
    H, F = (x.astype("complex64") for x in (problem.H[:, range(3), range(3)], problem.start))
    while True:
        F = H.conj().mT @ H @ F
        F *= 3 / np.linalg.norm(F, axis=-2, keepdims=True)
        yield F


@fs.channel
def seeded_by_trial(draw):
    shape = draw.system.channel_shape
    return np.array([np.random.default_rng(trial).normal(size=shape) for trial in draw.trials])


@fs.algorithm(alone=True)
def halved_until_small(problem):
    assert problem.H.shape == (1, 3, 3, 2, 2)
    F, size = problem.start, abs(problem.H[0, 0, 0, 0, 0])
    while size > 0.1:
        F, size = F / 2, size / 2
        yield F


@fs.algorithm(alone=True)
def by_largest_entry(problem):
    return problem.start * abs(problem.H[0, 0, 0, 0, 0]) / abs(problem.H).max()


@fs.rule(alone=True)
def by_mean_entry(problem, design):
    return design.F * abs(problem.H).mean() / abs(problem.H).max()


@fs.metric(alone=True)
def largest_entry(problem, design):
    return np.array([abs(problem.H).max()])
"""
FAULTY = [
    ("algorithm", "until_settled", "depends on the other trials"),
    ("algorithm", "batch_normalised", "depends on the other trials"),
    ("algorithm", "clipped", "alone=True"),
    ("algorithm", "chaotic_and_centred", "depends on the other trials"),
    ("algorithm", "mean_loss", "depends on the other trials"),
    ("algorithm", "squeezed", "IndexError"),
    ("fairness", "unseeded", "a second run gives other numbers"),
    ("metrics", "centred", "depends on the other trials"),
    ("model", "own_generator", "random numbers only from"),
    ("layout", "own_places", "random numbers only from"),
]


def methods():
    found = {"fs": fs, "np": np}
    exec(SOURCE, found)
    return found


def run(folder, **keys):
    experiment = {"system": "(2x2,1)^3", "snr_db": 60, "trials": 40, "stop": "iter=100"}
    experiment |= {"algorithm": "eigen"} | keys
    return fs.run({"experiments": {"e": experiment}}, results=folder)


@pytest.mark.parametrize("shard_trials", [10, 40])
@pytest.mark.parametrize(
    ("key", "name", "reason"),
    [*FAULTY[:5], ("algorithm", "rare", "alone=True"), *FAULTY[6:]],
)
def test_a_run_refuses_it_by_name(tmp_path, key, name, reason, shard_trials):
    keys = {key: methods()[name]}
    if key in ("model", "layout"):
        keys = {"channel": keys, "save_inputs": shard_trials == 10}
    with pytest.raises(fs.FairstreamError, match=name) as refusal:
        run(tmp_path, shard_trials=shard_trials, **keys)
    assert reason in str(refusal.value)
    assert not (tmp_path / "summary.parquet").exists()
    # The batches before trial 25 are right.
    assert len([*tmp_path.glob("shards/*/*/*.h5")]) == 2 * (name == "rare" and shard_trials == 10)


def test_a_model_with_its_own_seed_is_refused_in_batches_of_one(tmp_path):
    with pytest.raises(fs.FairstreamError, match="own_generator gives trial 1 other channels"):
        run(
            tmp_path,
            channel={"model": methods()["own_generator"]},
            shard_trials=1,
            save_inputs=False,
        )


@pytest.mark.parametrize(("key", "name", "reason"), FAULTY)
def test_check_refuses_it(tmp_path, key, name, reason):
    write_methods(tmp_path, SOURCE)
    with pytest.raises(fs.FairstreamError, match=name) as refusal:
        fs.check(f"{tmp_path}/mine.py:{name}")
    assert reason in str(refusal.value)


@pytest.mark.new_process
def test_sound_methods_pass_in_silence(tmp_path, capsys):
    names = "chaotic", "random_in_single_precision", "long_in_single_precision"
    run_methods(
        tmp_path,
        SOURCE,
        algorithm=[f"mine.py:{name}" for name in names],
        channel="{model: mine.py:seeded_by_trial}",
        stop="iter=300",
    )
    assert tuple(capsys.readouterr()) == ("called\n", "")


def test_alone_gives_each_trial_what_it_would_get_by_itself(tmp_path):
    found = methods()
    results = run(
        tmp_path,
        snr_db=10,
        algorithm=[found["halved_until_small"], found["by_largest_entry"]],
        fairness=["none", found["by_mean_entry"]],
        metrics=found["largest_entry"],
        trace=2,
    )
    entries = abs(results.inputs("e")[0]).reshape(40, -1)
    halvings = np.ceil(np.log2(entries[:, 0] / 0.1)).clip(0)
    shares = {
        "halved_until_small": 0.25**halvings,
        "by_largest_entry": (entries[:, 0] / entries.max(1)) ** 2,
    }
    by_rule = {"none": 1, "by_mean_entry": (entries.mean(1) / entries.max(1)) ** 2}
    groups = results.trials.groupby(["algorithm", "fairness"], observed=True)
    assert len(groups) == 4
    for (algorithm, rule), rows in groups:
        assert np.allclose(rows.total_power, 30 * shares[algorithm] * by_rule[rule])
        assert np.allclose(rows.largest_entry, entries.max(1))
    traced = results.table("traces", algorithm="halved_until_small", fairness="none", trial=1)
    assert traced.step.max() == halvings[1] + 1
