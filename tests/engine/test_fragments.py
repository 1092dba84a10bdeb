"""The kept trials are datasets of parts, which are written side by side and reused."""

import shutil

import duckdb
import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import fairstream as fs
from fairstream.engine import fragments, run
from fairstream.engine.planner import make_plan
from fairstream.storage import files, formats, layout, published, shards
from studies import flip_a_bit, invoke, run_in_process

STUDY = """\
results: out
experiments:
  first: &first
    system: (2x2,1)^3
    snr_db: [0, 10]
    trials: 30
    shard_trials: 8
    algorithm: eigen
    ber: {symbols: 4}
  unsaved: {<<: *first, trials: 50, save_trials: false}
  longer: {<<: *first, snr_db: [10, 20], trials: 40, fairness: [none, target_db=3]}
  other: {<<: *first, system: "(2x2,2)", channel: {csi_error: [0.1, 0.2]}, metrics: tdma}
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fragments")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fragments, "_FRAGMENT_BYTES", 10**6)  # three shards
        run_in_process(STUDY, folder)
    return folder


@pytest.fixture
def copy(finished, tmp_path, monkeypatch):
    monkeypatch.setattr(fragments, "_FRAGMENT_BYTES", 10**6)
    return shutil.copytree(finished, tmp_path / "copy")


def recorded(monkeypatch, module, name):
    calls, real = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(given) or real(*given))
    return calls


@pytest.mark.parametrize("name", layout.DATASETS)
def test_other_programs_read_every_row_and_column_in_order(finished, name):
    results = fs.open_results(finished / "out")
    table, folder = results.table(name), results.path / name
    assert len([*folder.iterdir()]) > 6
    assert_frame_equal(pd.read_parquet(folder), table)
    by_sql = duckdb.sql(f"from '{folder}/*.parquet'").df()
    assert list(by_sql) == list(table) and by_sql.trial.equals(table.trial)
    assert list(table.experiment.unique()) == ["first", "longer", "other"]
    assert set(table.csi_error) == {0, 0.1, 0.2} and set(table.users) == {3, 1}
    assert set(table.fairness_target_db.dropna()) == {3}


@pytest.mark.parametrize("name", layout.DATASETS)
def test_repeated_marks_what_an_earlier_experiment_has_kept(finished, name):
    table = fs.open_results(finished / "out").table(name)
    same = ["system", "channel", "snr_db", "fairness", "trial", "user", "stream"]
    assert table.repeated.equals(table.duplicated([key for key in same if key in table]))
    assert set(table[table.repeated].experiment) == {"longer"}


@pytest.mark.parametrize("name", ["trials", "errors"])
def test_an_earlier_format_gets_the_same_repeated(finished, name):
    results = fs.open_results(finished / "out")
    table, record = results.table(name), results.provenance | {"format_version": 2}
    stored = table.drop(columns=["repeated", "csi_error"])
    further = formats.further_columns(
        name, list(stored), lambda of: results.table(of).to_dict("records"), record
    )
    joined = stored.merge(pd.DataFrame(further), "left")
    assert table.repeated.equals(joined.trial < joined.repeated)
    assert table.csi_error.equals(joined.csi_error)


def test_a_rows_trials_come_from_its_own_parts(finished, monkeypatch):
    results = fs.open_results(finished / "out")
    row = results.table("summary", experiment="longer", snr_db=20.0).iloc[1]
    hashed = recorded(monkeypatch, published, "checksum")
    [rates] = results.by_trial("trials").read(row, "sum_rate")
    assert len(hashed) == 3  # its two parts, and the first for the columns' names
    assert len(rates) == 40 and rates.mean() == pytest.approx(row.sum_rate, rel=1e-12)


def test_an_added_snr_reads_only_its_shards(copy, monkeypatch):
    read = recorded(monkeypatch, fragments, "opened")
    study = STUDY.replace("[10, 20]", "[10, 15, 20]")
    results = run_in_process(study, copy)
    assert read and all("15dB" in name for _, names in read for name in names.values())
    shutil.rmtree(copy / "out" / layout.FRAGMENTS)
    before = {name: results.table(name) for name in layout.TABLES}
    run.make_tables(make_plan(copy / "study.yaml"), cores=2)
    for name, table in before.items():
        assert_frame_equal(fs.open_results(copy / "out").table(name), table, check_exact=True)


def test_a_new_column_reaches_every_part_and_surplus_parts_leave(copy):
    results = run_in_process(STUDY.replace("target_db=3", "target_rate(bits=1)"), copy)
    for path in (results.path / "trials").iterdir():
        assert "fairness_bits" in pd.read_parquet(path)
    results = run_in_process(STUDY.partition("  unsaved")[0], copy)
    assert len(pd.read_parquet(results.path / "trials")) == 60
    assert not (results.path / layout.SET_ASIDE).exists()


def test_a_shard_that_is_made_again_is_read_again(copy, monkeypatch):
    lost = fs.open_results(copy / "out").jobs.shard[0]
    (copy / "out" / lost).unlink()
    read = recorded(monkeypatch, shards, "reading")
    run_in_process(STUDY, copy)
    assert lost in [name for _, name in read]


def test_workers_name_every_damaged_shard(copy):
    damaged = [copy / "out" / name for name in fs.open_results(copy / "out").jobs.shard[-2:]]
    for path in damaged:
        flip_a_bit(path)
    shutil.rmtree(copy / "out" / layout.FRAGMENTS)
    with pytest.raises(fs.FairstreamError) as raised:
        run.make_tables(make_plan(copy / "study.yaml"), cores=2)
    assert all(f"{path} is truncated or corrupt" in str(raised.value) for path in damaged)


def test_a_start_reads_no_table_and_status_finds_a_flipped_bit(copy, monkeypatch):
    run_in_process(STUDY, copy)
    path = copy / "out" / layout.PART.format(table="trials", number=2)
    sound = path.read_bytes()
    flip_a_bit(path)
    hashed = [recorded(monkeypatch, module, "checksum") for module in (files, published)]
    results = run_in_process(STUDY, copy)
    assert hashed == [[], []]
    with pytest.raises(fs.FairstreamError, match=r"is damaged.*Delete it, and run the study"):
        results.table("trials")
    assert f"{path} is damaged" in invoke("status", copy / "study.yaml")
    path.unlink()
    run_in_process(STUDY, copy)
    assert path.read_bytes() == sound


def test_results_h5_is_whole_by_itself_and_comes_back_alone(copy, monkeypatch):
    monkeypatch.setattr("fairstream.storage.results_h5._CHUNK", 7)
    (copy / "out" / layout.HDF5).unlink()
    made = (copy / "out" / layout.PROVENANCE).stat().st_ino
    results = run_in_process(STUDY, copy)
    assert (copy / "out" / layout.PROVENANCE).stat().st_ino == made
    with h5py.File(shutil.copy(results.path / layout.HDF5, copy.parent)) as file:
        assert file["trials/sum_rate"].chunks is None
        for name in layout.DATASETS:
            for column, values in results.table(name).items():
                stored = file[name][column]
                found = stored.asstr()[()] if stored.dtype.kind == "S" else stored[()]
                assert_array_equal(found, values.to_numpy(), err_msg=column)
                if values.dtype == float:
                    assert_array_equal(
                        np.signbit(found[found == 0]), np.signbit(values[values == 0])
                    )
