"""Entries that cannot be drawn are refused at their line, before any job."""

import pytest

import fairstream as fs
from fairstream.engine.planner import make_plan

STUDY = """\
experiments:
  a:
    system: (4x4,2)^3
    snr_db: [0, 10]
    trials: 10
    algorithm: [dia, max_sinr]
    stop: [iter=2, iter=4]
  b: {system: (4x4,2)^3, snr_db: 20, trials: 9, algorithm: eigen, save_trials: false}
"""
RATE = "x: snr_db, y: sum_rate"


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("x: snr_db, y: sumrate", r"\.y: 'sumrate' is not a measured .* mean 'sum_rate'"),
        ("x: snr, y: sum_rate", r"\.x: 'snr' is not a column. Did you mean 'snr_db'"),
        ("x: snr_db", "missing key: x and y, or cdf"),
        ("x: snr_db, cdf: sum_rate", "cdf cannot go with x"),
        ("x: power_dbm, y: sum_rate", "none of these rows has a value of power_dbm"),
        ("x: snr_db, y: ber", "this needs ber: true in the experiment a"),
        ("x: iteration, y: sum_rate", "this needs trace"),
        ("x: iteration, y: jain", "'jain' is not a column of the traces"),
        ("cdf: sinr_ratio", "'sinr_ratio' is not a column with a value for each trial"),
        ("cdf: user_rate, from: b", r"\.from: this needs save_trials: true in the experiment b"),
        (f"{RATE}, from: c", "'c' is not an experiment"),
        (f"{RATE}, colour: red", "unknown key 'colour'"),
        (f"{RATE}, panels: sum_rate", r"\.panels: 'sum_rate' is not a key or a parameter"),
        (f"{RATE}, where: {{snr_db: 5}}", r"\.where\.snr_db: no row has snr_db=5.*0, 10, 20"),
        (f"{RATE}, where: {{algorithm: [dia, gevd]}}", "no row has algorithm=gevd"),
        (f"{RATE}, where: {{algorithm: dia, snr_db: 20}}", "algorithm=dia with this snr_db"),
        (f"{RATE}, where: {{algorithm: []}}", "the list is empty"),
        (f"{RATE}, curves: algorithm", "{stop: iter=2} and {stop: iter=4} would share a point"),
        (f"{RATE}, relative_to: {{algorithm: gevd}}", "relative_to.algorithm: no row has"),
        (f"{RATE}, relative_to: {{algorithm: [dia, max_sinr]}}", "several rows could be"),
        (f"{RATE}, ylim: 3", "expected two different numbers"),
        (f"{RATE}, percentile: 5, below: 1", "either percentile or below"),
    ],
)
def test_a_figure(tmp_path, entry, message):
    (path := tmp_path / "study.yaml").write_text(f"{STUDY}figures:\n  mine: {{{entry}}}\n")
    with pytest.raises(fs.FairstreamError, match=rf"^study.yaml:10: figures\.mine.*{message}"):
        make_plan(path)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        (f"figures: {{means-a-1: {{{RATE}}}}}", "has a file of this name"),
        ("tables: {Summary: {value: sum_rate}}", "has a file of this name"),
        ("tables: {../up: {value: sum_rate}}", "a name has up to 64"),
        ("tables: {t: {value: sum_rate, rows: algorithm, columns: stop}}", "Name snr_db in rows"),
    ],
)
def test_names_and_tables(tmp_path, entries, message):
    (path := tmp_path / "study.yaml").write_text(f"{STUDY}{entries}\n")
    with pytest.raises(fs.FairstreamError, match=f"^study.yaml:9: .*{message}"):
        make_plan(path)
