"""`results.table` selects as a figure does, and sums count no trial twice."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fairstream as fs
from fairstream.report.figure import plot
from fairstream.storage import published
from studies import invoke, run_in_process

STUDY = """
experiments:
  main: &main
    system: (2x2,1)^3
    snr_db: [0, 10]
    trials: 12
    channel: {csi_error: [0, 0.01], rician_k: 5}
    algorithm: [{name: max_sinr, label: Ours}, dia]
    stop: rate=1e-6
    max_iterations: 2
    weights: [[1, 1, 1], [2, 0.5, 1]]
    trace: 1
  longer: {<<: *main, trials: 20, snr_db: 10, algorithm: dia, ber: true}
  unequal: {system: "(4x4,2)(2x2,1)", snr_db: 10, trials: 5, algorithm: eigen}
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_in_process(STUDY, tmp_path_factory.mktemp("table"))


@pytest.mark.parametrize("name", ["summary", "trials", "users", "traces", "jobs", "stream_trials"])
@pytest.mark.parametrize(
    ("where", "query"),
    [
        ({"algorithm": "Ours"}, "algorithm == 'max_sinr'"),
        ({"algorithm": ["Max-SINR", "eigen"], "snr_db": "10 dB"}, "algorithm != 'dia' and snr_db"),
        ({"stop": "rate=1e-06", "snr_db": np.arange(1)}, "snr_db == 0"),
        ({"csi_error": 1e-2}, "channel.str.contains('csi')"),
        ({"channel": "csi_error=1e-2, rician_k=5.0"}, "channel.str.contains('csi')"),
        ({"weights": [2, 0.5, 1]}, "weights != 'equal'"),
        ({"weights": [[1, 1, 1]], "experiment": None}, "weights == 'equal'"),
    ],
)
def test_it_selects_by_lists_labels_and_any_spelling(results, name, where, query):
    expected = results.table(name).query(query.replace("and snr_db", "and snr_db == 10"))
    assert len(expected)
    assert_frame_equal(results.table(name, **where), expected.reset_index(drop=True))


def test_plot_rank_and_compare_take_the_same_selection(results):
    where = {"experiment": "main", "stop": "rate=1e-06", "csi_error": 0.01, "weights": [2, 0.5, 1]}
    rates = results.table("summary", **where, algorithm="Ours").sum_rate
    keys = {"x": "snr_db", "y": "sum_rate", "where": where | {"algorithm": "Ours"}}
    assert_allclose(plot(results, keys).chart.points.y, rates)
    assert_allclose(results.rank("sum_rate", **where, algorithm="Ours").sum_rate, rates)
    sides = {"algorithm": "Ours"}, {"algorithm": "DIA"}
    assert_allclose(results.compare("sum_rate", *sides, **where).a, rates)


def test_a_value_that_the_study_lacks_is_refused(results):
    for where, message in [
        ({"algorithm": "wmmse"}, "no row has algorithm=wmmse"),
        ({"snr_db": [0, 5]}, "no row has snr_db=5"),
        ({"experiment": "longer", "snr_db": 0}, "snr_db=0 with this experiment"),
        ({"seed": 2}, "no row has seed=2"),
        ({"detector": "ml"}, "unknown key 'detector'"),
        ({"trial": "first"}, "trial must be a number"),
        ({"columns": "sumrat"}, "Did you mean 'sum_rate'"),
    ]:
        with pytest.raises(fs.FairstreamError, match=message):
            results.table("trials", **where)
    assert results.table("trials", failed=True).empty
    assert results.table("stream_trials", trial=99).empty


def test_columns_and_labels(results):
    found = results.table("trials", columns=["algorithm", "trial"], labels=True, trial=[1, 19])
    assert list(found) == ["algorithm", "trial"] and set(found.trial) == {1, 19}
    assert set(found.algorithm) == {"Ours", "dia", "eigen"}


def test_only_the_parts_of_the_rows_are_read(results, monkeypatch):
    fresh, read = fs.open_results(results.path), []
    fresh.columns_of("trials"), fresh.grid
    checksum = published.checksum
    monkeypatch.setattr(published, "checksum", lambda path: read.append(path) or checksum(path))
    assert len(fresh.table("trials", algorithm="eigen")) == 5
    assert read == results.published.parts("trials")[-1:]


def test_stream_trials_has_the_streams_that_exist(results):
    found = results.table("stream_trials", experiment="unequal")
    H, U0 = results.inputs("unequal")
    design = fs.beamform(H, U0, algorithm="eigen", snr_db=10, system="(4x4,2)(2x2,1)")
    assert len(found) == 15
    for column, kind in ("sinr", "sf_prime"), ("sinr_sf", "sf"):
        expected = fs.sinr(H, design, kind=kind)[found.trial, found.user - 1, found.stream - 1]
        assert_allclose(found[column], expected)
    second = results.table("stream_trials", stream=2, columns="sinr")
    assert second.sinr.tolist() == found.query("stream == 2").sinr.tolist()
    sql = "select sinr from stream_trials where experiment = 'unequal' order by trial, user, stream"
    rows = invoke("query", results.path, sql, "--format", "csv").split()[1:]
    assert list(map(float, rows)) == found.sinr.tolist()


def test_no_sum_counts_a_trial_twice(results):
    trials = results.table("trials")
    once = trials.drop_duplicates(["system", "channel", "snr_db", "algorithm", "weights", "trial"])
    assert len(once) == len(results.table("trials", repeated=False)) == len(trials) - 48
    assert f"{(~once.converged).sum()} of {len(once)} trials did not converge" in repr(results)
    caption = plot(results, {"x": "snr_db", "y": "sum_rate"}).caption
    assert re.search(rf"not converge: {(~once.converged).sum()} trials", caption)
    sql = "select count(*) from trials where not repeated"
    assert invoke("query", results.path, sql, "--format", "csv").split()[1] == str(len(once))
