"""What a method can report: failed trials, its own stop, an objective and metrics by user."""

import sys
import time
from itertools import count

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fairstream as fs
from released.upgraded_filters import least_leakage
from studies import run_in_process, run_methods, study_of, write_methods

SOURCE = """
from itertools import count

@fs.algorithm
def infeasible(problem):
    failed = problem.trials % 3 == 0
    F = np.where(failed[:, None, None, None], np.nan, problem.start)
    return problem.design(F, failed=failed, iterations=problem.trials, converged=problem.trials > 5)


@fs.algorithm
def own_stop(problem):
    for n in count(1):
        done, failed = problem.trials < n, (problem.trials == 7) & (n == 2)
        yield problem.design(problem.start / (n + 1), converged=done, failed=failed)


@fs.algorithm
def climbing(problem, *, peak: int = 1000):
    size = abs(problem.start[:, 0, 0, 0])
    for n in count(1):
        yield problem.design(problem.start / n, objective=size - 2.0**-n - (n > peak) * n)


@fs.rule
def giving_up(problem, design):
    return problem.design(design.F, failed=problem.trials == 1, iterations=4, converged=False)


@fs.metric
def rates(problem, design):
    return fs.user_rates(problem.H, design)


@fs.metric
def spent(problem, design):
    return design.powers.sum((1, 2))


@fs.metric
def objective(problem, design):
    '''Mine (apples).'''
    return problem.trials
"""
H, U0 = fs.draw("(2x2,1)^3", trials=12)


def test_failed_trials_are_counted_through_rules_and_bit_errors(tmp_path):
    keys = {"fairness": "[none, dpca, rotate, mine.py:giving_up]", "metrics": "mine.py:spent"}
    algorithms = "[mine.py:infeasible, wmmse(start=mine.py:infeasible)]"
    results = run_methods(tmp_path, SOURCE, algorithm=algorithms, ber="true", **keys)
    assert list(results.summary.failed * 12) == [4, 4, 4, 5] * 2
    assert list(results.ber_summary.bits) == [8 * 6, 8 * 6, 8 * 6, 7 * 6] * 2
    plain = results.table("trials", algorithm="mine.py:infeasible", fairness="none")
    assert_array_equal(plain.iterations, range(12))
    assert_array_equal(plain.converged, (plain.trial > 5) & ~plain.failed)
    assert_array_equal(plain.sum_rate.isna(), plain.trial % 3 == 0)
    ruled = results.table("trials", algorithm="mine.py:infeasible", fairness="mine.py:giving_up")
    assert_array_equal(ruled.iterations, range(12))
    assert not ruled.fairness_converged.any() and ruled.fairness_rounds.max() == 4


@pytest.mark.parametrize("stop", ["iter=10", "rate=0"])
def test_a_generator_ends_each_trial_by_itself(tmp_path, capsys, stop):
    keys = {"stop": stop, "max_iterations": 10, "shard_trials": 5}
    trials = run_methods(tmp_path, SOURCE, algorithm="mine.py:own_stop", **keys).trials
    assert list(trials.iterations) == [1, 2, 3, 4, 5, 6, 7, 2, 9, 10, 10, 10]
    assert_array_equal(trials.failed, trials.trial == 7)
    assert_array_equal(trials.converged[10:], stop == "iter=10")
    sound = trials[~trials.failed]
    assert_allclose(sound.total_power, 30 / (sound.iterations + 1) ** 2)
    assert not capsys.readouterr().err


def test_an_objective_stops_chooses_among_starts_and_is_traced(tmp_path):
    keys = {"stop": "objective=0.01", "starts": 3, "trace": 2, "fairness": "[none, stream]"}
    study = study_of(algorithm="mine.py:climbing", metrics="mine.py:spent", **keys)
    write_methods(tmp_path, SOURCE)
    results = run_in_process(f"{study}figures:\n  f: {{x: iteration, y: objective}}", tmp_path)
    sizes = 10**0.5 * abs(fs.draw("(2x2,1)^3", 12, starts=3)[1][:, :, 0, 0, 0]).max(0)
    trials = results.table("trials", fairness="none")
    assert_array_equal(trials.iterations, 7)
    assert_allclose(trials.objective, sizes - 2.0**-7)
    assert results.summary.objective.isna().tolist() == [False, True]

    trace, n = results.table("traces", fairness="none", trial=1), np.arange(1, 8)
    assert_allclose(trace.objective, [np.nan, *(sizes[1] - 2.0**-n)])
    assert_allclose(trace.spent, [30, *(30 / n**2)])
    assert_allclose(trace.weighted_sum_rate, trace.sum_rate)
    [line] = results.plot(x="iteration", y="objective").axes[0].lines[:1]
    assert np.nanmax(line.get_ydata()) == pytest.approx(sizes[:2].mean() - 2.0**-7)


@pytest.mark.parametrize("stop", ["best(iter=9)", "best(objective=0)"])
def test_the_best_iterate_by_the_objective(tmp_path, stop):
    keys = {"algorithm": "mine.py:climbing(peak=4)", "stop": stop, "max_iterations": 9}
    row = run_methods(tmp_path, SOURCE, **keys).summary.iloc[0]
    assert (row.total_power, row.iterations) == pytest.approx((30 / 16, 9))


def test_a_stop_on_the_objective_needs_one(tmp_path):
    with pytest.raises(fs.FairstreamError, match=r"study.yaml:6.*unlike wmmse"):
        run_methods(tmp_path, "", algorithm="wmmse", stop="objective=1e-3")
    with pytest.raises(fs.FairstreamError, match="own_stop reports no objective"):
        run_methods(tmp_path, SOURCE, algorithm="mine.py:own_stop", stop="objective=1e-3")


WATCHED = {
    "rate": fs.sum_rate,
    "weighted_rate": lambda H, design: fs.user_rates(H, design) @ [3, 1, 2],
    "stream_rate": lambda H, design: fs.sum_rate(H, design, kind="streams"),
    "sinr_gf": lambda H, design: fs.sinr(H, design, kind="gf").sum((1, 2)),
    "leakage": lambda H, design: -fs.leakage(H, design),
}


@pytest.fixture(scope="module", params=["dia", least_leakage], ids=["lanes", "NumPy"])
def iterates(request):
    """Channels, two starts, the options, and each start's designs after 0 to 25 iterations."""
    H, U0 = fs.draw("(4x4,2)^3", trials=9, starts=2)
    options = {"algorithm": request.param, "snr_db": 10, "weights": [3, 1, 2], "max_iterations": 25}
    designs = [[fs.beamform(H, U, stop=f"iter={n}", **options) for n in range(26)] for U in U0]
    return H, U0, options, designs


@pytest.mark.parametrize("kind", WATCHED)
def test_stops_against_the_whole_history(kind, iterates):
    """Alignment ignores the rate, so its last iterate may lose."""
    H, U0, options, designs = iterates
    history = np.array([[WATCHED[kind](H, each) for each in start] for start in designs])
    holds = (
        -history[:, 1:] <= 0.1 * 10 if kind == "leakage" else abs(np.diff(history, axis=1)) <= 0.1
    )
    last = np.where(holds.any(1), holds.argmax(1) + 1, 25)

    plain = fs.beamform(H, U0[0], stop=f"{kind}=0.1", **options)
    assert_array_equal(plain.iterations, last[0])
    seen = np.where(np.arange(26)[:, None] <= last[:, None], history, -np.inf)
    best = fs.beamform(H, U0, stop=f"best({kind}=0.1)", **options)
    assert_allclose(WATCHED[kind](H, best), seen.max((0, 1)), rtol=1e-9)
    assert_array_equal(best.iterations, last[seen.max(1).argmax(0), range(9)])
    if kind == "rate":
        counted = fs.beamform(H, U0, stop="best(iter=25)", **options)
        assert_allclose(fs.sum_rate(H, counted), history.max((0, 1)), rtol=1e-9)
        assert (history.max(1) > history[:, -1]).any()


def test_a_metric_by_user(tmp_path):
    keys = {"metrics": "[mine.py:rates, mine.py:spent]", "shard_trials": 5}
    results = run_methods(tmp_path, SOURCE, algorithm="mine.py:infeasible", **keys)
    assert_allclose(results.user_trials.rates, results.user_trials.rate)
    assert_allclose(results.users[["rates", "rates_se"]], results.users[["rate", "rate_se"]])
    assert_allclose(results.trials.rates, results.trials.sum_rate / 3)
    assert_allclose(results.summary.rates_se, results.summary.sum_rate_se / 3)
    assert results.users.spent.isna().all()


def test_a_studys_own_metric_may_replace_the_objective(tmp_path):
    results = run_methods(tmp_path, SOURCE, algorithm="eigen", metrics="mine.py:objective")
    assert_array_equal(results.trials.objective, range(12))
    assert results.summary.objective[0] == 5.5
    assert set(results.table("glossary", column_name="objective").unit) == {"apples"}


@pytest.mark.parametrize("wrap", [lambda problem, F: F, lambda problem, F: problem.design(F)])
def test_a_little_overspending_is_scaled_down(wrap):
    def run(excess):
        method = fs.algorithm(lambda problem: wrap(problem, problem.start * excess**0.5))
        return fs.beamform(H, U0, algorithm=method, snr_db=10)

    with pytest.warns(UserWarning, match="scaled down"):
        assert_allclose(run(1.0009).powers, 10, rtol=1e-12)
    with pytest.raises(fs.FairstreamError, match="overspends"):
        run(1.0011)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"objective": np.ones(5)}, r"objective must be an array of the shape \(12,\)"),
        ({"objective": np.full(12, np.nan)}, "objective is not finite"),
        ({"failed": np.ones(12)}, "failed must be bool"),
        ({"theta": np.ones((3, 12))}, "the first axis of theta must be the 12 trials"),
        ({"theta": np.full((12, 2), np.inf)}, "theta is not finite"),
    ],
)
def test_a_wrong_report_names_the_method_and_the_array(keywords, message):
    @fs.algorithm
    def careless(problem):
        return problem.design(problem.start, **keywords)

    with pytest.raises(fs.FairstreamError, match=f"^careless failed on trial 0: {message}"):
        fs.beamform(H, U0, algorithm=careless, snr_db=10)


def test_an_error_names_its_iteration_and_repeats_no_print(capsys):
    @fs.algorithm
    def late(problem):
        for n in count(1):
            print(n)
            yield problem.start * (1 // (n != 3 or 7 not in problem.trials))

    with pytest.raises(fs.FairstreamError, match=r"trial 7: ZeroDivision.*in iteration 3") as error:
        fs.beamform(H, U0, algorithm=late, snr_db=10, stop="iter=5")
    assert isinstance(error.value.__cause__, ZeroDivisionError)
    assert capsys.readouterr().out.split() == ["1", "2", "3"]


def test_time_leaves_out_a_first_call_and_counts_workers(tmp_path, monkeypatch):
    """A clock that only the methods move stands in for the processor's."""
    monkeypatch.setattr(time, "process_time", lambda: getattr(time, "spent", 0.0))
    monkeypatch.setattr(time, "spent", 0.0, raising=False)
    monkeypatch.setitem(sys.modules, "tensorflow", sys)
    source = """
        import subprocess, sys, time
        SIZES = set()

        @fs.algorithm
        def compiled(problem):
            time.spent += 10 if len(problem.H) in SIZES else 1000
            SIZES.add(len(problem.H))
            return problem.start

        @fs.algorithm
        def delegating(problem):
            if len(problem.H) == 12:
                work = "import time\\nwhile time.process_time() < 0.2: pass"
                subprocess.run([sys.executable, "-S", "-c", work])
            return problem.start
    """
    results = run_methods(tmp_path, source, algorithm="[mine.py:compiled, mine.py:delegating]")
    compiled, delegating = results.timing.beamforming_seconds
    assert compiled == pytest.approx(10, abs=0.1) and delegating >= 0.15


def test_a_metric_takes_a_columns_place_only_in_every_experiment():
    @fs.metric
    def objective(problem, design):
        return design.powers.sum((1, 2))

    keys = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 2, "algorithm": "eigen"}
    with pytest.raises(fs.FairstreamError, match="would share the name objective"):
        fs.run({"experiments": {"own": keys | {"metrics": objective}, "plain": keys}})
