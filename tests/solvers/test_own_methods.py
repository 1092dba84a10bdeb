"""Users' decorated methods, from Python and in a study."""

from itertools import count

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import fairstream as fs
from studies import invoke, run_in_process

SYSTEM = "(4x4,2)^3"
H, U0 = fs.draw(SYSTEM, trials=13)
SOURCE = '''
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

import fairstream as fs


@fs.algorithm
def wander(problem, *, step: float = Field(0.5, gt=0, le=1), kind: Literal["near", "far"] = "near"):
    F = problem.start
    while True:
        F = F + step * problem.normal(*F.shape[1:]) * (F != 0)
        yield 0.1 * F / abs(F).max((1, 2, 3), keepdims=True)


@fs.algorithm
def scaled(problem, *, by: Path):
    return problem.start * np.load(by)


@fs.rule
def back_off(problem, design, *, share: float = 0.5):
    return design.F * share**0.5


@fs.metric
def energy(problem, design):
    """The channels' energy."""
    return (abs(problem.H) ** 2).sum((1, 2, 3, 4))


@fs.channel
def keyhole(draw, *, rank: int = 1):
    K, C, N, M = draw.system.channel_shape
    return draw.normal(K, C, N, rank) @ draw.normal(K, C, rank, M)


@fs.layout
def row(draw, *, gap_m: float = 10.0):
    places = np.zeros((len(draw.trials), draw.system.K, 2))
    return places, places + [gap_m, 0]


@fs.path_loss
def square_law(distance_m):
    return 20 * np.log10(distance_m)


@fs.algorithm
def clash(problem, *, label: str = ""):
    return problem.start


@fs.metric
def sum_rate(problem, design):
    return problem.trials
'''


@pytest.fixture
def run(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)

    def run(**keys):
        keys = {"system": SYSTEM, "snr_db": 10, "trials": 13, "stop": "iter=3"} | keys
        lines = "".join(f"    {key}: {value}\n" for key, value in keys.items() if value)
        return run_in_process(f"experiments:\n  e:\n{lines}", tmp_path)

    return run


def test_a_sweep_has_one_spelling_and_a_column_for_each_parameter(run):
    results = run(
        algorithm="[{name: mine.py:wander, step: [0.25, 0.5], kind: far}, wmmse( start = eigen )]",
        fairness="[none, {name: mine.py:back_off, share: {from: 0.25, to: 0.5, step: 0.25}}]",
    )
    plain = results.summary.query("fairness == 'none'").set_index("algorithm")
    assert set(plain.index) == {
        "mine.py:wander(kind=far,step=0.25)",
        "mine.py:wander(kind=far)",
        "wmmse(start=eigen)",
    }
    assert plain.algorithm_step["mine.py:wander(kind=far)"] == 0.5
    assert np.isnan(plain.algorithm_step["wmmse(start=eigen)"])
    assert plain.algorithm_start["wmmse(start=eigen)"] == "eigen"
    backed = results.summary.query("fairness_name == 'mine.py:back_off'")
    assert_allclose(
        backed.total_power, backed.fairness_share * plain.total_power[backed.algorithm].values
    )


def test_random_numbers_are_those_of_the_trial_in_any_batch(run, tmp_path):
    rates = run(algorithm="mine.py:wander", shard_trials=4).trials.sum_rate
    options = {"algorithm": f"{tmp_path}/mine.py:wander", "snr_db": 10, "stop": "iter=3"}
    late = fs.beamform(H[5:], U0[5:], **options, first_trial=5)
    assert_array_equal(fs.sum_rate(H[5:], late), rates[5:])
    assert not np.allclose(fs.beamform(H[5:], U0[5:], **options, first_trial=5, seed=2).F, late.F)


def test_each_trial_keeps_the_precoders_of_its_own_stop():
    @fs.algorithm
    def fade(problem):
        for n in count(1):
            yield problem.start * 0.8**n

    design = fs.beamform(H, U0, algorithm=fade, snr_db=10, stop="rate=0.1")
    assert len(set(design.iterations)) > 1
    assert_allclose(design.powers[:, 0, 0], 5 * 0.64**design.iterations)


def test_a_generator_may_end():
    @fs.algorithm
    def twice(problem):
        yield from (problem.start / 2, problem.start / 4)

    design = fs.beamform(H, U0, algorithm=twice, snr_db=10, stop="iter=9")
    assert (design.iterations == 2).all() and design.converged.all()
    assert_allclose(design.powers, 5 / 16)


def test_what_does_not_iterate_needs_no_stop_and_shows_under_each(run, tmp_path):
    np.save(tmp_path / "by.npy", 0.5)
    alone = run(algorithm="mine.py:scaled(by=by.npy)", stop=None).summary
    assert list(alone.stop) == ["none"] and alone.total_power[0] == pytest.approx(7.5)
    beside = run(algorithm="[eigen, dia]", stop="[iter=1, iter=2]").table(
        "summary", algorithm="eigen"
    )
    assert list(beside.stop) == ["iter=1", "iter=2"] and beside.sum_rate.nunique() == 1


def test_channel_model_layout_path_loss_and_metric(run):
    channel = "{model: mine.py:keyhole(rank=2), layout: mine.py:row, path_loss: mine.py:square_law}"
    results = run(algorithm="eigen", channel=channel, metrics="mine.py:energy", trials=400)
    drawn = results.inputs("e", trials=range(400))[0]
    assert (np.linalg.matrix_rank(drawn) == 2).all()
    assert_allclose(results.trials.energy, (abs(drawn) ** 2).sum((1, 2, 3, 4)))
    row = results.summary.iloc[0]
    assert abs(row.energy - 144 * 2 / 100) < 4 * row.energy_se and row.layout_gap_m == 10


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"algorithm": "mine.py:wander(stepp=1)"}, "Did you mean 'step'"),
        ({"algorithm": "{name: mine.py:wander, stepp: [1]}"}, "Did you mean 'step'"),
        ({"algorithm": "mine.py:wander(step=big)"}, "step must be a number, not 'big'"),
        ({"algorithm": "{name: mine.py:wander, step: [1, 2]}"}, "less than or equal to 1"),
        ({"algorithm": "mine.py:wander(kind=neer)"}, "Did you mean 'near'"),
        ({"algorithm": "mine.py:scaled"}, "needs a value for by"),
        ({"algorithm": "mine.py:scaled(by=absent.npy)"}, "absent.npy, which does not exist"),
        ({"algorithm": "mine.py:clash"}, "cannot have a parameter named 'label'"),
        ({"algorithm": "mine.py:back_off"}, "declared as @fs.rule"),
        ({"algorithm": "wmmse(start=dia)"}, "does not iterate"),
        ({"algorithm": "gevd(momentum=true)"}, "no parameter 'momentum'"),
        ({"algorithm": "gevd(power=dpca)"}, "balance or none"),
        ({"fairness": "alpf(offset=-1)", "algorithm": "dia"}, "offset must be"),
        ({"metrics": "mine.py:sum_rate", "algorithm": "dia"}, "sum_rate"),
    ],
)
def test_a_bad_parameter_is_refused_with_its_line_before_any_job(run, tmp_path, keys, message):
    with pytest.raises(fs.FairstreamError, match=message) as refusal:
        run(**keys)
    assert "study.yaml:7:" in str(refusal.value) and not (tmp_path / "results").exists()


def at_seven(problem, value):
    return np.where(problem.trials == 7, value, 1)[:, None, None, None] * problem.start


@pytest.mark.parametrize("iterates", [False, True])
@pytest.mark.parametrize(
    ("give", "message"),
    [
        (lambda problem: problem.start.mT, r"trial 0: F must be .*\(13, 3, 4, 2\)"),
        (lambda problem: at_seven(problem, np.nan), "trial 7: F has a NaN"),
        (lambda problem: at_seven(problem, 2), "trial 7: F overspends: transmitter 1 sends 40"),
        (lambda problem: problem.start * (1 // (7 not in problem.trials)), "trial 7: ZeroDivision"),
    ],
)
def test_a_fault_names_the_method_and_the_trial(give, message, iterates):
    def faulty_once(problem):
        return give(problem)

    def faulty_later(problem):
        yield problem.start
        yield give(problem)

    method = fs.algorithm(faulty_later if iterates else faulty_once)
    with pytest.raises(fs.FairstreamError, match=rf"faulty_\w+ failed on {message}"):
        fs.beamform(H, U0, algorithm=method, snr_db=10, stop="iter=3")


@pytest.mark.parametrize(
    ("give", "message"),
    [
        (lambda problem: problem.start * np.random.default_rng().uniform(), "a second run"),
        (lambda problem: problem.start / abs(problem.H).max(), "other trials of the batch"),
        (lambda problem: problem.start * 2, "overspends"),
    ],
)
def test_check_finds_what_a_method_must_not_do(give, message):
    with pytest.raises(fs.FairstreamError, match=message):
        fs.check(fs.algorithm(give))


@pytest.mark.parametrize("name", ["F.npy", "F.npz", "F.mat"])
def test_from_file_gives_the_design_that_was_saved(run, tmp_path, name):
    design = fs.beamform(H, U0, algorithm="wmmse", snr_db=10, stop="iter=3")
    np.save(tmp_path / "F.npy", design.F)
    np.savez(tmp_path / "F.npz", F=design.F)
    savemat(tmp_path / "F.mat", {"F": design.F.transpose(2, 3, 1, 0)})
    results = run(algorithm=f"from_file(path={name})", shard_trials=4)
    assert_allclose(results.trials.sum_rate, fs.sum_rate(H, design), rtol=1e-12)


@pytest.mark.parametrize(
    ("F", "message"),
    [(U0[:9], "precoders of 9 channels, not of 13"), (U0[:, :2], "F.npy"), (3 * U0, "overspends")],
)
def test_from_file_checks_shapes_and_budgets(run, tmp_path, F, message):
    np.save(tmp_path / "F.npy", F)
    with pytest.raises(fs.FairstreamError, match=message):
        run(algorithm="from_file(path=F.npy)")


def test_the_command_lists_parameters_defaults_and_equations():
    listing = " ".join(invoke("methods").split())
    assert "zf(scope=own)" in listing and "V = GS((B + R)⁻¹ A)" in listing
