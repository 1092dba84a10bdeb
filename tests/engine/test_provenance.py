"""What a results folder says of itself, and that old folders stay readable.

The folder of format 1 was made by release 0.1, and its .gitignore leaves out what readers do not
need. Its channels are constants, so only the error counts below depend on the random streams.
"""

import json
import shutil
import subprocess
from importlib.metadata import version

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fairstream as fs
from lab import HERE
from studies import SMALL, run_in_process

FORMAT_1 = HERE / "data" / "format-1" / "folder"
TABLES = "summary", "streams", "ber", "ber_summary", "trials", "errors", "traces", "jobs"


def assert_hdf5_has_the_tables(results):
    with h5py.File(results.path / "results.h5") as file:
        for name in TABLES:
            table = results.table(name)
            is_whole = results.provenance["format_version"] > 1 and len(table)
            assert set(file[name]) == set(table) if is_whole else set(file[name]) < set(table)
            for column, stored in file[name].items():
                if stored.dtype.kind == "S":
                    assert stored.asstr()[()].tolist() == table[column].fillna("").tolist()
                else:
                    nothing = False if column == "dirty" else np.nan
                    assert_array_equal(stored[()], table[column].fillna(nothing).to_numpy())


def test_the_results_say_what_made_them(base):
    results = base.open()
    record = results.provenance
    assert record["format_version"] == 3 and record["seed"] == 1
    assert record["study"]["experiments"]["main"]["max_iterations"] == 50_000  # a default
    for library in "fairstream", "numpy", "llvmlite":
        assert record["versions"][library] == version(library)
    assert len({record["code_digests"][name.rpartition("/")[0]] for name in base.shards()}) == 2
    with h5py.File(base.results / "results.h5") as file:
        for name in "study", "versions", "code_digests":
            assert json.loads(file[f"provenance/{name}"][()]) == record[name]
    assert_hdf5_has_the_tables(results)


def test_text_is_tagged_as_utf_8_where_it_is_not_ascii(tmp_path):
    np.save(tmp_path / "größe.npy", 1j * np.ones((9000, 1, 1, 1, 1)))
    study = SMALL.replace("(2x2,1)^3", "(1x1,1)").replace("20", "9000")
    results = run_in_process(f"{study}    channel: {{file: größe.npy}}", tmp_path)
    with h5py.File(results.path / "results.h5") as file:
        for name in "summary/channel", "trials/channel":
            assert file[name].asstr()[0] == "file=größe.npy"
        assert file["summary/algorithm"].id.get_type().get_cset() == h5py.h5t.CSET_ASCII  # Octave


def test_a_newer_format_is_refused(done):
    for name in "fairstream.json", "provenance.json":
        path = done.results / name
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 4}))
    with pytest.raises(fs.FairstreamError, match=r"format 4.*Upgrade fairstream"):
        done.open()
    output = done.write(seed=2).fail()
    assert "format 4" in output and "Traceback" not in output and len(done.shards()) == 4


def test_format_1_opens():
    results = fs.open_results(FORMAT_1)
    assert all(len(results.table(name)) for name in TABLES)
    assert_hdf5_has_the_tables(results)
    gains = np.array([0.25, 0.5, 1, 2])
    H, U0 = results.inputs("known")
    assert_array_equal(H.ravel(), 1j * gains)
    assert_allclose(abs(U0), np.ones((4, 1, 1, 1)))
    assert_allclose(results.trials.sinr_1_1, 10 * gains**2)
    assert_allclose(results.summary.sum_rate, np.log2(1 + 10 * gains**2).mean())
    assert results.ber.bits.item() == 400 and results.provenance["seed"] == 3
    assert results.errors.errors.tolist() == [14, 6] and results.ber.ber.item() == 0.05


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_octave_reads_the_tables_and_the_inputs(base):
    script = f"""
        r = load('results.h5');
        inputs = load('{next(base.results.glob("inputs/*/*.h5"))}');
        printf('%.17g\\n', r.summary.sum_rate, r.ber.errors, r.provenance.seed, numel(inputs.U0));
        disp(strtrim(r.summary.algorithm(end, :)));
        disp(jsondecode(r.provenance.study).experiments.main.trials);
    """
    command = ["octave", "--no-gui", "--no-init-file", "--no-history", "--eval", script]
    done = subprocess.run(command, cwd=base.results, capture_output=True, text=True)
    assert "warning" not in done.stderr, done.stderr
    *numbers, algorithm, trials = done.stdout.split()
    results = base.open()
    expected = [*results.summary.sum_rate, *results.ber.errors, 1, 64 * 3 * 4 * 2]
    assert [*map(float, numbers)] == expected, done.stderr
    assert algorithm.rstrip("\0") == "max_sinr" and trials == "64"
