"""Several folders as one, and comparisons between experiments and folders."""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fairstream as fs
from fairstream.report.figure import plot
from fairstream.report.table import table
from studies import invoke, run_in_process, run_methods, study_of

STUDY = """
seed: {seed}
experiments:
  main: &main
    system: (2x2,1)^3
    snr_db: [0, 10]
    trials: {trials}
    algorithm: [{{name: max_sinr, label: Ours}}, dia]
    stop: iter=3
    ber: {{symbols: 5}}
    trace: 2
  plain: {{system: "(2x2,1)^3", snr_db: 10, trials: 15, algorithm: eigen}}
  sampled: {{system: "(2x2,1)^3", snr_db: 10, trials: 15, algorithm: eigen, samples: 2}}
  paths:
    <<: *main
    algorithm: dia
    channel: {{model: multipath}}
    save_trials: false
"""
OURS, DIA = {"algorithm": "Ours"}, {"algorithm": "dia"}
POINT = {"experiment": "main", "snr_db": 10}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("folders")
    studies = {"a": STUDY.format(seed=1, trials=20), "b": STUDY.format(seed=2, trials=30)}
    return [run_in_process(text, folder, name=name) for name, text in studies.items()]


@pytest.fixture(scope="module")
def both(runs):
    return fs.open_results(*(run.path for run in runs))


@pytest.fixture(scope="module")
def pooled(runs):
    return fs.open_results(*(run.path for run in runs), pool=True)


def rates(runs, **where):
    return np.concatenate([run.table("trials", **POINT | where).sum_rate for run in runs])


def test_folders_stand_side_by_side(runs, both):
    assert both.summary.folder.unique().tolist() == [str(run.path) for run in runs]
    assert_allclose(
        both.table("trials", **POINT, **OURS, folder="b").sum_rate, rates(runs[1:], **OURS)
    )
    assert_allclose(both.table("trials", **POINT, **DIA, seed=1).sum_rate, rates(runs[:1], **DIA))
    points = plot(both, {"x": "snr_db", "y": "ber", "from": "main", "where": OURS}).chart.points
    assert points.curve.tolist() == ["a", "a", "b", "b"]
    assert_allclose(points.y, both.table("ber_summary", experiment="main", **OURS).ber)
    assert both.rank("sum_rate", **POINT).paired.all()
    row = both.table("trials", folder="b", **POINT, **DIA).iloc[7]
    again = both.replay(row)
    assert fs.sum_rate(again.H, again.design) == pytest.approx(row.sum_rate)
    with pytest.raises(fs.FairstreamError, match="choose folder="):
        both.inputs("main")


def test_other_seeds_are_compared_by_welchs_interval(runs, both):
    expected = stats.ttest_ind(rates(runs[:1], **DIA), rates(runs[1:], **DIA), equal_var=False)
    for found in (
        both.compare("sum_rate", {"folder": "a"}, {"folder": "b"}, **POINT, **DIA),
        runs[0].compare("sum_rate", other=runs[1], **POINT, **DIA),
    ):
        assert found.paired.tolist() == [False]
        assert_allclose(found[["low", "high"]].iloc[0], expected.confidence_interval())
    keys = {"x": "snr_db", "y": "sum_rate", "where": POINT | DIA, "relative_to": {"folder": "b"}}
    chart, caption = plot(both, keys)
    assert_allclose(chart.points[["low", "high"]].iloc[0], expected.confidence_interval())
    assert "unpaired" in caption


def test_experiments_are_paired_only_on_the_same_channels(runs):
    run, eigen = runs[0], rates(runs[:1], experiment="plain")
    found = run.compare(
        "sum_rate", DIA, {"algorithm": "eigen"}, experiment=None, snr_db=10, channel="rayleigh"
    )
    assert found.experiment_b.tolist() == ["plain", "sampled"] and set(found.stop_b) == {"none"}
    assert found.paired.tolist() == [True, False]
    paired = stats.ttest_rel(rates([run], **DIA)[:15], eigen).confidence_interval()
    assert_allclose(found[["low", "high"]].iloc[0], paired)

    sides = {"experiment": "main"}, {"experiment": "paths"}
    [row] = run.compare("sum_rate", *sides, snr_db=10, **DIA).itertuples()
    a, b = (run.table("summary", **side, snr_db=10, **DIA).iloc[0] for side in sides)
    assert not row.paired and row.channel_b == "model=multipath"
    assert row.difference_se == pytest.approx(np.hypot(a.sum_rate_se, b.sum_rate_se))


def test_pooled_rows_are_those_of_all_trials(runs, pooled):
    row, values = pooled.table("summary", **POINT, **OURS).iloc[0], rates(runs, **OURS)
    assert "folder" not in pooled.summary and row.trials == 50 == len(values)
    assert_allclose([row.sum_rate, row.sum_rate_se], [values.mean(), stats.sem(values)])
    counts = [each.ber_summary[["errors", "bits"]] for each in (pooled, *runs)]
    assert counts[0].equals(counts[1] + counts[2])
    assert_allclose(pooled.table("trials", **POINT, **OURS).sum_rate, values)
    keys = {"value": "sum_rate", "percentile": 20, "where": POINT | OURS}
    assert table(pooled, keys).cells.value.item() == pytest.approx(np.percentile(values, 20))
    trace = plot(pooled, {"x": "iteration", "y": "sum_rate", "where": POINT | OURS})
    ends = pooled.table("traces", **POINT, **OURS, step=3).sum_rate
    assert trace.chart.points.y.iloc[-1] == pytest.approx(ends.mean()) and "on 4 " in trace.caption


def test_pooled_pairs_stay_within_their_seeds(runs, pooled):
    found = pooled.compare("sum_rate", DIA, {"algorithm": "eigen"}, snr_db=10, channel="rayleigh")
    dia = np.concatenate([rates([run], **DIA)[:15] for run in runs])
    expected = stats.ttest_rel(dia, rates(runs, experiment="plain")).confidence_interval()
    assert_allclose(found[["low", "high"]].iloc[0], expected)
    [gap] = pooled.compare("ber", OURS, DIA, **POINT).itertuples()
    assert_allclose([gap.a, gap.b], pooled.table("ber_summary", **POINT).ber)


def test_the_commands_take_several_folders(runs, pooled, tmp_path):
    paths, where = [run.path for run in runs], ["--from", "plain"]
    assert "on 30 channels" in invoke("table", *paths, "--pool", "--value", "sum_rate", *where)
    invoke("plot", *paths, "--x", "folder", "--y", "sum_rate", *where, "-o", tmp_path / "f")
    assert pd.read_csv(tmp_path / "f.csv").x.tolist() == ["a", "b"]


SOURCE = """
@fs.algorithm
def mine(problem):
    return problem.start * {}

@fs.channel
def fixed(draw):
    shape = draw.system.channel_shape
    return np.array([np.random.default_rng(n).normal(size=shape) + 0j for n in draw.trials])
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "scale", "keys", "message"),
    [
        (1, 1, {}, "both have the seed 1"),
        (2, 0.5, {}, "they differ in mine.py"),
        (2, 1, {"budget_db": "[0, -1, 0]"}, "they differ in budget_db"),
        (2, 1, {"metrics": "tdma"}, "they differ in fairness, metrics"),
        (2, 1, None, "both have the same channels"),
    ],
)
def test_folders_that_cannot_be_pooled_say_why(tmp_path, seed, scale, keys, message):
    usual = {"algorithm": "mine.py:mine", "stop": None}
    if keys is None:
        usual["channel"] = "{model: mine.py:fixed}"
    for name in "ab":
        (tmp_path / name).mkdir()
    first = run_methods(tmp_path / "a", SOURCE.format(1), **usual)
    text = (tmp_path / "a/mine.py").read_text()
    (tmp_path / "b/mine.py").write_text(text.replace("* 1", f"* {scale}"))
    second = run_in_process(f"seed: {seed}\n" + study_of(**usual | (keys or {})), tmp_path / "b")
    assert len(fs.open_results(first.path, second.path).summary) == 2
    with pytest.raises(fs.FairstreamError, match=message):
        fs.open_results(first.path, second.path, pool=True)


def test_a_folder_counts_once_and_needs_its_shards(runs, tmp_path):
    with pytest.raises(fs.FairstreamError, match="given twice"):
        fs.open_results(runs[0].path, runs[0].path / ".")
    shutil.copytree(runs[1].path, tmp_path / "b", ignore=shutil.ignore_patterns("shards"))
    with pytest.raises(fs.FairstreamError, match=r"cannot be pooled: a shard in .* is missing"):
        fs.open_results(runs[0].path, tmp_path / "b", pool=True)


def test_what_cannot_be_asked_is_refused():
    keys = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 8, "algorithm": "eigen"}
    results = fs.run({"experiments": {"a": keys | {"metrics": "tdma"}, "b": keys}})
    with pytest.raises(fs.FairstreamError, match="needs metrics: tdma in the experiment b"):
        results.compare("tdma", {"experiment": "a"}, {"experiment": "b"})
    with pytest.raises(fs.FairstreamError, match="names its user"):
        results.plot(x="snr_db", y="user_rate_2", where={"user": 3})
    with pytest.raises(fs.FairstreamError, match=r"open_results\(\*folders\)"):
        fs.open_results([results.path, results.path])
