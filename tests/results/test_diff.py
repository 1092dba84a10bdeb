"""What moved between two runs."""

import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fairstream as fs
from fairstream.results.statistics import unpaired
from released.release_0_1 import DATA, UPGRADED
from studies import contents, invoke, run_in_process

STUDY = """
results: out
experiments:
  main:
    system: (4x4,2)^3
    snr_db: [0, 10]
    trials: 60
    shard_trials: 32
    algorithm: [eigen, own.py:scaled]
    ber: {symbols: 5}
"""
OWN = (
    "import fairstream as fs\n@fs.algorithm\ndef scaled(problem):\n    return {} * problem.start\n"
)


def run(folder, scale=1, study=STUDY):
    (folder / "own.py").write_text(OWN.format(scale))
    return run_in_process(study, folder)


def test_an_edit_lists_exactly_its_rows_with_the_paired_interval(tmp_path, capsys):
    keys = {"algorithm": "own.py:scaled", "snr_db": 10.0}
    old = (first := run(tmp_path)).table("trials", **keys).sum_rate
    assert first.diff().empty and "no earlier run" in invoke("diff", first.path)
    assert not capsys.readouterr().out
    results = run(tmp_path, 0.5)
    assert (
        "4 rows of summary and ber_summary moved. To see how: fairstream diff"
        in capsys.readouterr().out
    )

    table = results.diff()
    assert set(table.algorithm) == {"own.py:scaled"} and set(table.snr_db) == {0, 10}
    assert table.paired.all() and set(table.change) == {"moved"}
    assert {"ber", "sinr_ratio", "total_power"} <= set(table.metric) and "failed" not in set(
        table.metric
    )
    [row] = table.query("metric == 'sum_rate' and snr_db == 10").itertuples()
    new = results.table("trials", **keys).sum_rate
    expected = old.mean(), new.mean(), *stats.ttest_rel(new, old).confidence_interval()
    assert_allclose([row.before, row.after, row.low, row.high], expected)
    assert len(json.loads(invoke("diff", results.path, "--format", "json"))) == len(table)
    assert "eigen" not in (text := invoke("diff", results.path)) and "unpaired" not in text


def test_a_rerun_with_the_same_numbers_lists_none(tmp_path, capsys):
    shards = set(run(tmp_path).jobs.shard)
    results = run(tmp_path, "(2 / 2)", STUDY.replace("32", "7"))
    assert not shards & set(results.jobs.shard)
    assert results.diff().empty and not capsys.readouterr().out


def test_one_earlier_run_is_kept_until_clean(tmp_path):
    for scale in 1, 0.5, 0.25, "(1 / 4)":
        results = run(tmp_path, scale)
    [row] = results.diff().query("metric == 'total_power' and snr_db == 0").itertuples()
    assert (row.before, row.after) == pytest.approx((3 / 4, 3 / 16))
    assert "--yes also drops" in invoke("clean", tmp_path / "study.yaml")
    invoke("clean", tmp_path / "study.yaml", "--yes")
    assert fs.open_results(results.path).diff().empty


def test_rows_that_came_or_went_and_more_trials(tmp_path):
    run(tmp_path)
    table = run(tmp_path, study=STUDY.replace("[0, 10]", "[10, 20]").replace("60", "70")).diff()
    assert set(zip(table.snr_db, table.change, strict=True)) == {
        (0, "went"),
        (10, "moved"),
        (20, "came"),
    }
    moved = table.query("change == 'moved'")
    assert moved.paired.all() and set(moved.query("metric == 'trials'").difference) == {10}
    assert not moved.query("metric != 'trials'").difference.any()  # on the trials that both ran


@pytest.mark.parametrize("edit", ["seed: 2\n" + STUDY, STUDY + "    save_trials: false"])
def test_other_inputs_or_no_trials_are_unpaired(tmp_path, edit):
    before = fs.open_results(shutil.copytree(run(tmp_path).path, tmp_path / "before"))
    table = (results := run(tmp_path, 0.5, edit)).diff(before.path)
    assert not table.paired.any() and "unpaired" in invoke("diff", results.path, before.path)
    keys = {"algorithm": "own.py:scaled", "snr_db": 10.0}
    [row] = table.query(
        "metric == 'sum_rate' and snr_db == 10 and algorithm != 'eigen'"
    ).itertuples()
    kept = run(tmp_path, 0.5, edit.replace("false", "true"))
    rates = (each.table("trials", **keys).sum_rate for each in (kept, before))
    assert_allclose(
        [row.low, row.high], stats.ttest_ind(*rates, equal_var=False).confidence_interval()
    )


def test_across_seeds_one_interval_in_twenty_leaves_out_zero():
    def row(seed):
        H, U0 = fs.draw("(1x1,1)", 100, seed=seed)
        rates = fs.sum_rate(H, fs.beamform(H, U0, algorithm="random", snr_db=10))
        low, high = stats.ttest_1samp(rates, 0).confidence_interval()
        found = {"y": rates.mean(), "se": stats.sem(rates), "low": low, "high": high}
        return found | {"trials": 100, "unreliable": False}

    gaps = [unpaired(row(seed), row(seed + 1)) for seed in range(0, 1000, 2)]
    assert stats.binomtest(sum(not x["low"] < 0 < x["high"] for x in gaps), 500, 0.05).pvalue > 1e-3


def test_format_1_against_a_new_run(tmp_path):
    copy = shutil.copytree(DATA, tmp_path / "copy")
    plugin = shutil.copy(UPGRADED, copy / "my_filters.py")
    old = (copy / "folder").rename(tmp_path / "old")
    before, study = contents(old), (copy / "study.yaml").read_text()
    assert run_in_process(study, copy).diff(old).empty
    plugin.write_text(plugin.read_text() + "@fs.rule\ndef invert_gains(_, d): return d.F / 2\n")
    table = run_in_process(study, copy).diff(old)
    assert set(table.fairness) == {"my_filters.py:invert_gains"} and np.isfinite(table.low).all()
    sql = "select study, seed, count(weakest_sinr) > 0 from summary group by all order by all"
    stacked = invoke("query", old, copy / "folder", sql, "--format", "csv").splitlines()[1:]
    assert stacked == ["study,7,True"]
    assert contents(old) == before
