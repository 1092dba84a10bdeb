"""A results folder explains its own columns."""

from pathlib import Path

import h5py
import pyarrow.parquet as pq
import pytest

from fairstream.storage import layout
from fairstream.storage.glossary import Glossary, manual
from studies import SMALL, invoke, run_in_process

MINE = '''
import fairstream as fs

@fs.metric
def efficiency(problem, design, *, circuit: float = 1.0):
    """Rate over power,
    with Σ|x| <b> (bit/J).

    Not this paragraph.
    """
    return design.powers.sum((1, 2)) + circuit

@fs.metric
def bare(problem, design):
    return design.powers.sum((1, 2))
'''
STUDY = (
    SMALL
    + """\
    fairness: [none, target_db=3]
    metrics: [mine.py:efficiency(circuit=2), mine.py:bare, tdma]
    channel: {layout: pairs}
    ber: true
    trace: 1
"""
)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("glossary")
    (folder / "mine.py").write_text(MINE, encoding="utf-8")
    return run_in_process(STUDY, folder)


@pytest.mark.parametrize("table", layout.TABLES)
def test_every_column_has_one_meaning_in_every_place(results, table):
    entries = results.table("glossary", table_name=table).set_index("column_name")
    schema = pq.read_schema(results.path / layout.TABLES[table])
    readme = (results.path / "README.md").read_text(encoding="utf-8")
    assert list(entries.index) == schema.names
    with h5py.File(results.path / "results.h5") as file:
        for field in schema:
            note = entries.loc[field.name, ["unit", "meaning"]].to_dict()
            assert len(note["meaning"]) > 8
            assert {key.decode(): x.decode() for key, x in field.metadata.items()} == note
            assert dict(file[table][field.name].attrs) == note | {"axes": "row"}
            assert f"| `{field.name.removesuffix('_se').removesuffix('_unreliable')}` |" in readme


def test_a_column_without_a_meaning_is_a_fault():
    for column in "novel", "novel_se", "novel_1_1", "algorithm_novel":
        with pytest.raises(KeyError):
            Glossary({}).term(column)


def test_own_metrics_and_parameters_are_explained(results):
    entries = results.table("glossary", table_name="trials").set_index("column_name")
    own = entries.loc["efficiency(circuit=2)"]
    assert (own.unit, own.meaning) == ("bit/J", "Rate over power, with Σ|x| <b> (bit/J).")
    assert "no docstring" in entries.meaning["bare"]
    assert entries.unit["fairness_target_db"] == "dB"
    assert r"\|x\| \<b>" in (results.path / "README.md").read_text(encoding="utf-8")


def test_a_symbol_in_a_docstring_leaves_the_file_fit_for_octave(results):
    with h5py.File(results.path / "results.h5") as file:
        meanings = file["glossary/meaning"]
        assert h5py.check_string_dtype(meanings.dtype).encoding == "ascii"
        assert [text.decode() for text in meanings] == list(results.glossary.meaning)


def test_it_warns_that_errors_leaves_out_trials(results):
    sql = "select meaning from glossary where table_name = 'errors' and column_name = 'errors'"
    assert "Error-free trials are left out" in invoke("query", results.path, sql, "--format=csv")


def test_only_our_own_readme_is_replaced(tmp_path):
    readme = run_in_process(SMALL, tmp_path).path / "README.md"
    assert "`tdma`" not in readme.read_text(encoding="utf-8")
    run_in_process(SMALL + "    metrics: tdma\n", tmp_path)
    ours = readme.read_bytes()
    assert b"`tdma`" in ours
    for seed, content in enumerate([b"# Mine\n" + ours, b"\xff mine", b""], start=2):
        readme.write_bytes(content)
        run_in_process(f"seed: {seed}\n{SMALL}", tmp_path)
        assert readme.read_bytes() == content


def test_every_stored_array_names_its_axes(tmp_path):
    study = """
experiments:
  e:
    system: (4x(2,1)^3)^1
    snr_db: 100
    trials: 5
    algorithm: wmmse
    stop: iter=2
    channel: {layout: [scattered, cells], sites: 2, csi_error: 0.1}
    ber: true
    trace: 1
    save_designs: true
"""
    folder = run_in_process(study, tmp_path).path
    readme = (folder / "README.md").read_text(encoding="utf-8")
    sizes = {"trial": 5, "rx": 3, "user": 3, "tx": 1, "N": 2, "M": 4, "stream": 1, "start": 1}
    sizes |= {"site": 2, "coordinate": 2}
    seen = set()

    def check(name, item):
        if isinstance(item, h5py.Dataset) and item.ndim:
            seen.add(name)
            for axis, size in zip(item.attrs["axes"].split(), item.shape, strict=True):
                assert axis in ("row", "column") or sizes[axis] == size

    for path in folder.glob("inputs/**/*.h5"):
        with h5py.File(path) as file:
            file.visititems(check)
            assert all(f"`{name}`" in readme for name in file)
    for path in folder.glob("shards/**/*.h5"):
        with h5py.File(path) as file:
            file.visititems(check)
    assert {"H_estimate", "gains", "transmitter_positions", "design/V"} <= seen


def test_the_manual_is_current():
    page = Path(__file__).parents[2] / "docs/glossary.md"
    assert page.read_text(encoding="utf-8") == manual(), "python -m fairstream.storage.glossary"
