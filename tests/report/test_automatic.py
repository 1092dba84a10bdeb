"""The report that any study gets."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fairstream as fs
from fairstream.report.automatic import axes_of, layout
from pages import run, text_of
from typesetting import needs_latex, typeset

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
ONE_FIGURE = "figures: {f: {x: snr_db, y: sum_rate}}"  # in place of the many automatic ones


def entries(results):
    """The keys that the page gives under each figure."""
    return dict(re.findall(r"figures/(\S+) \(png, pdf, csv\) (.*)", text_of(results)))


def drawn(results, name):
    return pd.read_csv(results.path / f"figures/{name}.csv")


def placed(results):
    grid = results.grid
    return [{"x": x} | layout(grid, grid.cells, x) for x in axes_of(grid, grid.cells)]


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    keys = {"algorithm": "[dia, max_sinr]", "stop": "[iter=4, iter=8]", "fairness": "[none, dpca]"}
    return run(tmp_path_factory.mktemp("grid"), snr_db=[0, 10], trials=100, trace=1, **keys)


def test_a_grid_shows_its_comparison_and_nothing_constant(grid):
    rates = drawn(grid, "means-e-1")
    assert set(rates.panel) == {"iter=4", "iter=8"} and len(rates) == len(grid.summary)
    assert set(rates.curve) == {
        f"{a}, {b}" for a in ("dia", "max_sinr") for b in ("no rule", "dpca")
    }
    found = entries(grid)
    assert "relative_to: {algorithm: dia}" in found["means-e-2"]
    assert {"weakest-e-1", "trace-e-1"} < set(found)
    assert not any("iterations" in keys for keys in found.values())
    assert (grid.path / "tables/means-e.tex").exists()


def test_the_findings_come_first_and_give_the_paired_lead(grid, tmp_path):
    assert text_of(grid).strip().startswith("Findings")
    assert "iter=4 and iter=8" in text_of(grid, "What was run")
    page = (grid.path / "report.html").read_text(encoding="utf-8")
    assert 'alt="figures/means-e-1"' in page.partition(">Audit</h2>")[0]
    links = re.findall(r'href="((?:figures|tables)/.*?)"', page)
    assert "figures/means-e-1.pdf" in links and all((grid.path / x).exists() for x in links)
    assert "max_sinr has the highest sum-rate at all 8 points." in text_of(grid, "Findings")
    results = run(tmp_path, ONE_FIGURE, algorithm="[dia, max_sinr, max_sinr_modified]", trials=100)
    rates = [results.table("trials", algorithm=x).sum_rate for x in ("max_sinr", "dia")]
    low, high = stats.ttest_rel(*rates).confidence_interval()
    said = r"(?s)max_sinr\w* share the highest sum-rate.*3 dia \S+ ± \S+ −(\S+) ± (\S+)"
    lead, reach = map(float, re.search(said, text_of(results, "Findings")).groups())
    assert (lead, reach) == pytest.approx(((high + low) / 2, (high - low) / 2), abs=0.05)


def test_the_keys_under_a_figure_make_it_again_and_nothing_else_is_redone(grid, tmp_path):
    keys = {"algorithm": "[dia, max_sinr]", "stop": "[iter=4, iter=8]", "fairness": "[none, dpca]"}
    more = f"figures:\n  mine: {entries(grid)['means-e-2']}\n"
    first = run(tmp_path, report=False, snr_db=[0, 10], trials=100, **keys)
    made = [first.path / "summary.parquet", *first.path.glob("shards/**/*.h5")]
    before = [path.stat().st_mtime_ns for path in made]
    again = run(tmp_path, more, snr_db=[0, 10], trials=100, **keys)
    pd.testing.assert_frame_equal(drawn(again, "mine"), drawn(grid, "means-e-2"))
    assert list(entries(again)) == ["mine"]
    assert [path.stat().st_mtime_ns for path in made] == before


def test_rounding_noise_is_not_drawn(tmp_path):
    found = entries(run(tmp_path, snr_db=[0, 10], fairness="dpca", save_trials="false"))
    assert [re.search(r"y: (\w+)", keys)[1] for keys in found.values()] == [
        "sum_rate",
        "weakest_sinr_mmse",
    ]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"channel": "{rician_k: [0, 5], csi_error: [0, 0.01, 0.1]}"}, [{"x": "csi_error"}]),
        ({"channel": "[{rician_k: 3}, {csi_error: 0.1}]"}, [{"x": "channel"}]),
        ({"fairness": "{name: target_db, target_db: [0, 3]}"}, [{"x": "fairness_target_db"}]),
        ({"snr_db": [0, 1, 2], "starts": [1, 2, 3]}, [{"x": "snr_db"}, {"x": "starts"}]),
    ],
)
def test_a_swept_number_becomes_the_axis(tmp_path, keys, expected):
    assert placed(run(tmp_path, report=False, **keys)) == expected


def test_a_huge_grid_is_thinned(tmp_path):
    results = run(tmp_path, report=False)
    keys = {
        "snr_db": np.arange(250.0),
        "stop": [f"iter={n}" for n in range(20)],
        "algorithm": [*"abcde"],
    }
    cells = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    results.summary = results.summary.drop(columns=list(cells)).merge(cells, how="cross")
    [found] = placed(results)
    assert (found["x"], found["panels"]) == ("snr_db", ["stop"])
    assert {key: len(values) for key, values in found["where"].items()} == {
        "snr_db": 200,
        "stop": 6,
    }


def test_one_trial_without_errors(tmp_path):
    results = run(tmp_path, system="(2x2,1)", snr_db=60, trials=1, ber="true", save_trials="false")
    assert drawn(results, "ber-e-1").high.item() == pytest.approx(0.975)
    assert not re.search(r"\bnan\b|left out", text_of(results))


def test_failed_trials_are_counted(tmp_path):
    np.save(tmp_path / "zero.npy", np.zeros((20, 3, 3, 4, 4), complex))
    keys = {"algorithm": "closed_form", "channel": "{file: zero.npy}", "ber": "true", "trace": 1}
    results = run(tmp_path, snr_db=[0, 10], **keys)
    assert "every trial failed" in text_of(results, "Findings")
    assert "There are 40 such trials" in text_of(results, "Audit")
    assert "Left out of these rows, as failed: 40 trials" in text_of(results, "e")


LABELS = r"=$\a <b>50%_x$ & ε ℓ₁₂ ∞ √ ≈ ′", "_#{" + "long" * 20


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labels")
    np.save(folder / "<i>&.npy", fs.draw("(4x4,2)^3", trials=20, seed=1)[0])
    methods = "[{{name: dia, label: '{}'}}, {{name: max_sinr, label: '{}'}}]".format(*LABELS)
    more = "figures: {f: {x: snr_db, y: sum_rate}}\ntables: {t: {value: sum_rate, columns: snr_db}}"
    return run(folder, more, snr_db=[0, 5], algorithm=methods, channel="{file: '<i>&.npy'}")


def test_labels_stay_text(labelled):
    page = (labelled.path / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "<i>" not in page and LABELS[0] in text_of(labelled)
    for name, column in ("figures/f", "curve"), ("tables/t", "row"):
        assert set(pd.read_csv(labelled.path / f"{name}.csv")[column]) == {
            f"'{LABELS[0]}",
            LABELS[1],
        }
    text = labelled.plot(x="snr_db", y="sum_rate").legends[0].get_texts()[0]
    assert text.get_text() == LABELS[0].replace("$", r"\$")
    latex = (labelled.path / "tables/t.tex").read_text(encoding="utf-8")
    assert r"=\${\textbackslash}a \ensuremath{<}b" in latex
    assert r"50\%\_x\$ \& \ensuremath{\varepsilon}" in latex


@needs_latex
def test_such_labels_compile(labelled, grid, tmp_path):
    typeset(tmp_path, [labelled.path / "tables/t.tex", grid.path / "tables/means-e.tex"])


def test_a_report_does_without_the_slow_imports(tmp_path):
    results = run(tmp_path, ONE_FIGURE, False, snr_db=[0, 10], fairness="[none, dpca]", ber="true")
    (folder := tmp_path / "again").mkdir()
    script = """
import pathlib, sys, fairstream
from fairstream.report.build import write_report
write_report(fairstream.open_results(sys.argv[1]), pathlib.Path(sys.argv[2]))
print(sorted({"seaborn", "scipy.stats", "matplotlib.pyplot"} & sys.modules.keys()))
"""
    command = [sys.executable, "-c", script, results.path, folder]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "[]\n"
