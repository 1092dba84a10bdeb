"""Tables, and the two commands."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fairstream.report.formatting import with_intervals
from fairstream.report.table import table
from fairstream.study.figure_keys import FigureKeys, TableKeys
from studies import invoke
from typesetting import needs_latex, typeset

MAIN = {"from": "main", "rows": "algorithm", "columns": "snr_db", "value": "sum_rate"}
PLAIN = MAIN | {"where": {"fairness": "none"}}


def best(results, keys):
    cells = table(results, keys).cells
    return {(row.row, row.column) for row in cells[cells.best].itertuples()}


def test_cells_are_the_means_and_the_best_is_bold_with_its_ties(results):
    made = table(results, PLAIN)
    summary = results.table("summary", experiment="main", fairness="none")
    assert_allclose(made.cells.value, summary.sum_rate)
    at_10 = {row for row, column in best(results, PLAIN) if column == "10 dB"}
    assert at_10 == {"Max-SINR", "max_sinr_modified"}
    latex = made.files()["tex"].decode()
    assert r"\toprule" in latex and "sum-rate (bit/s/Hz)" in latex
    assert latex.count(r"\textbf") == made.cells.best.sum()
    turned = PLAIN | {"rows": "snr_db", "columns": "algorithm"}
    assert best(results, turned) == {pair[::-1] for pair in best(results, PLAIN)}
    assert ("dia", "10 dB") in best(results, PLAIN | {"best": "low"})
    assert not best(results, PLAIN | {"best": "none"})


def test_a_solvers_tolerance_is_no_digit(results):
    made = table(results, MAIN | {"value": "sinr_spread_db", "where": {"fairness": "dpca"}})
    assert made.cells.value.max() > 0
    assert set(made.sheets[0].cells.values()) == {("0", True)}


def test_a_low_leakage_is_best(results):
    found = best(results, PLAIN | {"value": "leakage"})
    assert {row for row, column in found if column == "0 dB"} == {"dia"}


@pytest.mark.parametrize(
    ("estimate", "full", "compact"),
    [
        ((21.1534, 21.11, 21.19), "21.15 ± 0.04", "21.15(4)"),
        ((21.1534, 21.03, 21.27), "21.15 ± 0.12", "21.15(12)"),
        ((-0.5, -0.8, -0.2), "−0.5 ± 0.3", "−0.5(3)"),
        ((12880, 12400, 13400), "12900 ± 500", "12900(500)"),
        ((2.36e-4, 2.3e-4, 2.41e-4), "(2.36 ± 0.06)×10⁻⁴", "2.36(6)×10⁻⁴"),
        ((5e-6, 1e-7, 3.6e-2), "5×10⁻⁶ (< 0.036)", "5×10⁻⁶ (< 0.036)"),
        ((1e-15, -1e-15, 3e-15), "0", "0"),
        ((float("nan"),) * 3, "–", "–"),
    ],
)
def test_digits_are_those_that_the_interval_warrants(estimate, full, compact):
    assert with_intervals([estimate]) + with_intervals([estimate], compact=True) == [full, compact]


@needs_latex
def test_wide_tables_fit_their_width(results, tmp_path):
    many = ["sum_rate", "ber", "weakest_sinr", "seconds_per_trial"]
    wide = [
        {"from": "main", "value": many, "columns": "snr_db"},
        {"from": "main", "value": "ber", "columns": ["algorithm", "fairness", "detector"]},
        {"from": "main", "value": many, "columns": "detector", "width": "page"},
        {
            "from": "sweep",
            "value": "user_rate",
            "percentile": 5,
            "relative_to": {"algorithm": "eigen"},
        },
        {"value": "sum_rate"},
    ]
    for number, keys in enumerate(wide):
        (tmp_path / f"{number}.tex").write_bytes(table(results, keys).files()["tex"])
    typeset(tmp_path, column=[tmp_path / f"{n}.tex" for n in "0134"], page=[tmp_path / "2.tex"])


def test_the_commands_take_the_keys_of_a_study(results, tmp_path):
    for command, model in ("plot", FigureKeys), ("table", TableKeys):
        shown = invoke(command, "--help")
        assert all(f"--{x.alias or name} " in shown for name, x in model.model_fields.items())
    where = "--where", "algorithm=Max-SINR", "--where", "algorithm=dia", "--where", "stop=rate=0.1"
    keys = "--x", "snr_db", "--y", "sum_rate", "--xlim", "-5", "25", *where
    invoke("plot", results.path, *keys, "--relative-to", "fairness=none", "-o", tmp_path / "a.pdf")
    assert list(pd.read_csv(tmp_path / "a.csv").curve.unique()) == ["Max-SINR", "dia"]
    text = invoke(
        "table", results.path, "--value=ber", "--columns=snr_db", *where, "-o", tmp_path / "b"
    )
    assert "bit error rate, 0 dB" in text and " *" in text
    assert sorted(x.name for x in tmp_path.iterdir()) == [
        "a.csv",
        "a.pdf",
        "a.png",
        "b.csv",
        "b.tex",
    ]
    text = invoke("table", results.path, "--value=ber", "--where=dia", fails=True)
    assert "write where as COLUMN=VALUE" in text
