"""A long table is whole in Parquet, and in its copy in HDF5."""

import h5py
import numpy as np
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from fairstream.storage import results_h5, tables

CHUNK = results_h5._CHUNK
RUNS = 70_001, 3, 70_000, 3 * CHUNK - 140_004 % CHUNK, 5  # the fourth ends with a chunk


@pytest.mark.parametrize(
    ("kind", "first", "other"),
    [
        *((str, "a", "größer"), (str, None, "b"), (float, None, 0.0), (float, -0.5, None)),
        *((int, 3, 0), (float, None, None), (int, 3, 3)),
    ],
)
def test_keys_and_values_survive_row_groups_and_chunks(tmp_path, monkeypatch, kind, first, other):
    monkeypatch.setattr(tables, "_ROW_GROUP_VALUES", 40_000)
    keys, path = [first, other, first, other, first], tmp_path / "table.parquet"
    notes = {name: {"unit": ""} for name in ("key", "x")}
    writer = tables.TableWriter(path, tables.arrow_schema({"key": kind, "x": float}, notes))
    values = np.where(np.arange(sum(RUNS)) % 1000, np.arange(sum(RUNS)), np.nan)
    for key, run in zip(keys, np.split(values, np.cumsum(RUNS)[:-1]), strict=True):
        for some in np.array_split(run, 3):
            writer.append({"key": key, "x": some})
    writer.close()

    stored = pq.ParquetFile(path)
    assert stored.num_row_groups > 5
    assert stored.read()["key"].to_pylist() == np.repeat(np.array(keys, object), RUNS).tolist()
    assert stored.read()["x"].null_count == np.isnan(values).sum()
    if kind is str:
        keys = [(key or "").encode() for key in keys]
    with h5py.File(tmp_path / "table.h5", "w") as file:
        results_h5._copy(file, [path, path], ["key"], may_tag=True)
        expected = np.repeat(np.array(keys, file["key"].dtype), RUNS)
        assert_array_equal(file["key"], np.tile(expected, 2))
        assert_array_equal(file["x"], np.tile(values, 2))
