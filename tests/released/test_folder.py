"""A results folder of format 1 opens whole, replays, and takes a new run."""

import shutil

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fairstream as fs
from released.calls import DATA, comparisons
from studies import contents, invoke, run_in_process

TABLES = "summary", "streams", "ber", "ber_summary", "trials", "errors", "traces", "jobs"
# How long a job took, and the bits and code that it is named by.
INCIDENTAL = ["seconds", "beamforming_seconds", "inputs_digest", "shard"]

pytestmark = pytest.mark.filterwarnings("ignore:the code has changed")


def released(name):
    file = f"{name}/part-0.parquet" if name in ("trials", "errors") else f"{name}.parquet"
    return pd.read_parquet(DATA / "folder" / file)


def released_columns(table, expected):
    """New columns come last."""
    assert len(expected)
    return table.iloc[:, : expected.shape[1]]


def test_it_opens_whole_and_is_left_as_it_was(copy, assert_released):
    before, results = contents(copy / "folder"), fs.open_results(copy / "folder")
    for name in TABLES:
        expected = released(name)
        assert_frame_equal(released_columns(getattr(results, name), expected), expected)
        sql = f"select count(*) from {name}"
        assert invoke("query", results.path, sql).split()[-1] == str(len(expected))
    assert results.study["seed"] == results.provenance["seed"] == 7
    assert_allclose(results.inputs("equal")[0], fs.draw("(4x4,2)^3", 6, seed=7)[0], atol=1e-12)
    assert_released("comparisons", comparisons(results))
    assert contents(copy / "folder") == before


@pytest.mark.parametrize("experiment", ["equal", "unequal", "measured"])
def test_its_trials_replay(copy, experiment):
    results = fs.open_results(copy / "folder")
    for _, row in results.table("trials", experiment=experiment, trial=2).iterrows():
        try:
            replay = results.replay(row)
        except fs.FairstreamError as error:
            if experiment == "unequal" and "redrawing gives others" in str(error):
                pytest.skip("these inputs were not saved, and this processor rounds differently")
            raise
        assert_allclose(fs.sum_rate(replay.H, replay.design), row.sum_rate, rtol=1e-9)
        assert_allclose(replay.sinr[0, 2, 1], row.sinr_3_2, rtol=1e-9)


@pytest.mark.parametrize("in_place", [False, True], ids=["in a new folder", "in the old folder"])
def test_its_study_gives_the_same_tables(copy, in_place):
    if not in_place:
        shutil.rmtree(copy / "folder")
    results = run_in_process((copy / "study.yaml").read_text(), copy)
    for name in TABLES:
        expected = released(name)
        pair = released_columns(results.table(name), expected), expected
        found, expected = (table.drop(columns=INCIDENTAL, errors="ignore") for table in pair)
        assert_frame_equal(found, expected, rtol=1e-9, atol=1e-9, obj=name)
