"""Every release's results folder opens whole, replays, and takes a new run."""

import shutil

import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import fairstream as fs
from fairstream.storage.schema import KEYS
from released.corrections import valid_entries, valid_rows
from released.release_0_2 import shown
from studies import contents, invoke, run_in_process

# When, where and how fast a job ran, and the bits and code that it is named by.
INCIDENTAL = "seconds|^(inputs_digest|shard|finished|host|processor|version|commit|dirty)$"

pytestmark = pytest.mark.filterwarnings("ignore:the code has changed")


def released_tables(release):
    folder = release.DATA / "folder"
    files = {file.stem: file for file in folder.glob("*.parquet")}
    files |= {file.parent.name: file for file in folder.glob("*/part-0.parquet")}
    assert len(files) >= 8
    return {name: pd.read_parquet(file) for name, file in files.items()}


def released_columns(table, expected):
    assert len(expected)
    return table[expected.columns]


def test_it_opens_whole_and_is_left_as_it_was(release, copy, assert_released):
    before, results = contents(copy / "folder"), fs.open_results(copy / "folder")
    for name, expected in released_tables(release).items():
        assert_frame_equal(released_columns(getattr(results, name), expected), expected)
        sql = f"select count(*) from {name}"
        assert invoke("query", results.path, sql).split()[-1] == str(len(expected))
    assert results.study["seed"] == results.provenance["seed"] == 7
    assert_released("comparisons", release.comparisons(results))
    assert contents(copy / "folder") == before


@pytest.mark.parametrize(
    ("release", "experiment", "system"),
    [("0.1", "equal", "(4x4,2)^3"), ("0.2", "own", "(4x4,2)^3"), ("0.3", "formulas", "(4x4,2)^3")],
    indirect=["release"],
)
def test_its_inputs_are_the_seeds(copy, experiment, system):
    H, U0 = fs.open_results(copy / "folder").inputs(experiment)
    expected = fs.draw(system, 6, seed=7)
    assert_allclose(H, expected[0], atol=1e-12)
    assert_allclose(U0, expected[1], atol=1e-12)


@pytest.mark.parametrize(
    ("release", "experiment"),
    [("0.1", name) for name in ("equal", "unequal", "measured")]
    + [("0.2", name) for name in ("own", "cells", "redrawn")]
    + [("0.3", name) for name in ("formulas", "sites", "surface", "estimated", "measured")],
    indirect=["release"],
)
def test_its_trials_replay(release, copy, experiment):
    results = fs.open_results(copy / "folder")
    study = yaml.safe_load((copy / "study.yaml").read_text())
    has_inputs = study["experiments"][experiment].get("save_inputs", True)
    rows = results.table("trials", experiment=experiment, trial=2)
    assert len(rows)
    for _, row in rows[valid_rows(release, f"replay: {experiment}", rows)].iterrows():
        try:
            replay = results.replay(row)
        except fs.FairstreamError as error:
            if not has_inputs and "redrawing gives others" in str(error):
                pytest.skip("these inputs were not saved, and this processor rounds differently")
            raise
        assert_allclose(fs.sum_rate(replay.H, replay.design), row.sum_rate, rtol=1e-9)
        assert_allclose(replay.sinr[0, 2, 0], row.sinr_3_1, rtol=1e-9)


@pytest.mark.parametrize("in_place", [pytest.param(False, marks=pytest.mark.slow), True])
def test_its_study_gives_the_same_tables_and_figures(release, copy, in_place):
    if not in_place:
        shutil.rmtree(copy / "folder")
    study = (copy / "study.yaml").read_text()
    results = run_in_process(study, copy, report=release.TARGET == "all")
    for name, expected in released_tables(release).items():
        if name == "glossary":  # its words may improve, and it grows
            keys = ["table_name", "column_name"]
            assert len(expected[keys].merge(results.glossary[keys])) == len(expected)
            continue
        found = released_columns(results.table(name), expected)
        assert list(found) == list(expected)
        assert len(found) == len(expected)
        for column in expected.columns.drop(expected.filter(regex=INCIDENTAL).columns):
            place = f"{name}.{column}"
            valid = valid_rows(release, place, expected)
            now, then = found[column][valid], expected[column][valid]
            assert_series_equal(now, then, rtol=1e-9, atol=1e-9, obj=place)
    for kind in "figures", "tables":
        for name in yaml.safe_load(study).get(kind, {}):
            file = f"folder/{kind}/{name}.csv"
            now, then = shown(copy / file), shown(release.DATA / file)
            valid = valid_entries(release, f"{kind}/{name}", then)
            assert_allclose(now[valid], then[valid], 1e-9, 1e-9)


@pytest.mark.parametrize("release", ["0.2"], indirect=True)
def test_it_takes_a_further_rule_and_keeps_its_rows_and_designs(release, copy):
    before = fs.open_results(release.DATA / "folder")
    study = (copy / "study.yaml").read_text().replace("fairness: [none,", "fairness: [none, dpca,")
    results = run_in_process(study, copy)
    assert set(results.diff(before).change) == {"came"}
    row = results.table("summary", experiment="own", fairness="dpca").iloc[0]
    keys = {"experiment": "own", "algorithm": row.algorithm, "snr_db": row.snr_db}
    kept = before.designs(before.table("summary", **keys).iloc[0])
    assert_allclose(results.designs(row).F, kept.F, atol=1e-9)
    H = before.inputs("own")[0]
    assert_allclose(fs.sum_rate(H, fs.equalize(H, kept, rule="dpca")).mean(), row.sum_rate)


@pytest.mark.parametrize("name", ["trials", "user_trials", "errors"])
def test_its_trials_gain_their_parameters_and_repeated(release, name):
    results = fs.open_results(release.DATA / "folder")
    table = results.table(name)
    if table.empty:
        assert release.DATA.name == "release-0.1" and name == "user_trials"
        return
    same = ["system", "channel", "snr_db", "algorithm", "stop", "starts", "fairness", "trial"]
    same += [
        key for key in ("user", "stream", "modulation", "detector", "interference") if key in table
    ]
    assert table.repeated.equals(table.duplicated(same))
    expected = table[list(KEYS)].merge(results.summary, "left")
    assert_frame_equal(table[["csi_error", "users"]], expected[["csi_error", "users"]])
    sql = f"select count(*), count(users), sum(repeated::int) from {name}"
    counts = [len(table), table.users.count(), table.repeated.sum()]
    assert invoke("query", results.path, sql, "--format", "csv").split()[-1] == ",".join(
        map(str, counts)
    )
