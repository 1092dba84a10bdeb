"""The report that any study gets."""

import html
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fairstream as fs
from fairstream.report import page
from fairstream.report.build import write_report
from fairstream.report.plain import by_trial
from fairstream.report.plain.layout import axes_of, sheets
from studies import run_in_process

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
BASE = {
    "system": "(4x4,2)^3",
    "snr_db": 10,
    "trials": 20,
    "algorithm": "max_sinr",
    "stop": "iter=4",
}
OWN = """
import numpy as np

def direct(H, U, p):
    return np.einsum("tkknm,tkmd->tknd", H, U)
"""


def run(folder, **changes):
    keys = "".join(f"    {key}: {value}\n" for key, value in (BASE | changes).items())
    return run_in_process(f"experiments:\n  e:\n{keys}", folder, report=True)


def text_of(results):
    return (results.path / "report.html").read_text(encoding="utf-8")


@pytest.fixture
def charts(monkeypatch):
    """The figures of a report, by name."""
    seen, figure = {}, page.Page.figure

    def record(self, name, chart, *rest, **options):
        seen[name] = chart
        figure(self, name, chart, *rest, **options)

    monkeypatch.setattr(page.Page, "figure", record)
    return seen


def legend_of(chart):
    return [text.get_text() for text in chart.figure.legends[0].get_texts()]


def test_a_sweep_draws_the_means_the_weakest_stream_and_traces(tmp_path, charts):
    results = run(tmp_path, snr_db=[0, 10, 20], fairness="[none, dpca]", trace=1, ber="true")
    assert list(charts) == ["means-e-1", "ber-e-1", "weakest-e-1", "trace-e-1"]
    assert legend_of(charts["means-e-1"]) == ["no rule", "dpca"]
    rates, plain = charts["means-e-1"].panels[0], results.table("summary", fairness="none")
    np.testing.assert_allclose(rates.lines[0].get_xydata(), plain[["snr_db", "sum_rate"]])
    band = rates.collections[0].get_paths()[0].vertices
    assert np.ptp(band[band[:, 0] == 0, 1]) == pytest.approx(2 * 2.093024 * plain.sum_rate_se[0])
    weakest = results.table("trials", fairness="none", snr_db=20).weakest_sinr
    for x, y in charts["weakest-e-1"].panels[1].lines[0].get_xydata()[1::2]:
        assert y == pytest.approx((10 * np.log10(weakest) <= x + 1e-9).mean())
    history = results.table("traces", fairness="none", snr_db=20).sum_rate
    np.testing.assert_allclose(charts["trace-e-1"].panels[0].lines[0].get_ydata(), history)
    assert "No trial failed" in text_of(results)


def test_a_channel_parameter_becomes_the_axis(tmp_path, charts):
    run(tmp_path, channel="{rician_k: [0, 5], csi_error: [0, 0.01, 0.1]}", save_trials="false")
    chart = charts["means-e-1"]
    assert chart.panels[0].get_xlabel() == "csi_error"
    assert legend_of(chart) == ["rayleigh", "rician_k=5"]
    assert [list(line.get_xdata()) for line in chart.panels[0].lines] == [[0, 0.01, 0.1]] * 2


def test_unrelated_channels_are_no_sweep(tmp_path, charts):
    run(tmp_path, channel="[{rician_k: 3}, {csi_error: 0.1}]", save_trials="false")
    assert legend_of(charts["means-e-1"]) == ["rician_k=3", "csi_error=0.1"]


def test_one_trial_without_errors_gets_an_upper_bound(tmp_path, charts):
    results = run(tmp_path, system="(2x2,1)", snr_db=60, trials=1, ber="true", save_trials="false")
    (mark,) = charts["ber-e-1"].panels[0].lines
    assert (mark.get_marker(), mark.get_ydata()[0]) == ("v", results.ber_summary.ber_high[0])
    assert "needs save_trials: true" in text_of(results)
    assert not re.search(r"\bnan\b", re.sub(r'src=".*?"', "", text_of(results)))


def test_failed_trials_come_first(tmp_path):
    np.save(tmp_path / "zero.npy", np.zeros((20, 3, 3, 4, 4), complex))
    keys = {"algorithm": "closed_form", "channel": "{file: zero.npy}", "ber": "true", "trace": 1}
    text = text_of(run(tmp_path, snr_db=[0, 10], **keys))
    assert text.index("Failed trials: 40 of 40. Stopped by max_iterations: 0.") < text.index("<img")
    assert "without a live stream: 40 trials" in text


def test_unconverged_trials_and_dead_streams_of_unequal_users(tmp_path):
    keys = {"system": "(4x4,2)^2(3x3,1)", "algorithm": "wmmse", "stop": "rate=1e-9"}
    results = run(tmp_path, **keys, snr_db=0, max_iterations=150, fairness="dpca", trace=1)
    unfinished = (~results.trials.converged).sum()
    assert 0 < unfinished < 20
    assert f"Stopped by max_iterations: {unfinished}." in text_of(results)
    assert "Rows with dead streams: 1 of 1" in text_of(results)


def test_names_stay_text(tmp_path, charts):
    files = r"=$\a<b>%_$.py", "_x.py"
    for name in files:
        (tmp_path / name).write_text(OWN)
    np.save(tmp_path / "<i>&.npy", fs.draw("(4x4,2)^3", trials=20, seed=1)[0])
    names = [f"{name}:direct" for name in files]
    algorithms = f"['{names[0]}', '{names[1]}']"
    results = run(tmp_path, snr_db=[0, 5], algorithm=algorithms, channel="{file: '<i>&.npy'}")
    assert legend_of(charts["means-e-1"]) == names
    text = text_of(results)
    assert "<b>" not in text and "<i>" not in text and html.escape(names[0]) in text
    assert set(pd.read_csv(results.path / "tables/summary.csv").algorithm) == {
        f"'{names[0]}",
        names[1],
    }
    latex = (results.path / "tables/means-e.tex").read_text()
    assert r"=\$\textbackslash{}a\textless{}b\textgreater{}\%\_\$.py:direct" in latex


def test_a_huge_grid_is_capped_and_says_so(tmp_path):
    results = run(tmp_path, save_trials="false")
    grid = pd.MultiIndex.from_product(
        [np.arange(250.0), [f"iter={n}" for n in range(20)], list("abcde")],
        names=["snr_db", "stop", "algorithm"],
    ).to_frame(index=False)
    summary = results.summary.drop(columns=list(grid)).merge(grid, how="cross")
    results.summary = summary
    (folder := tmp_path / "again").mkdir()
    write_report(results, folder)
    text = (folder / "report.html").read_text(encoding="utf-8")
    assert "show 9,600 of 25,000 rows" in text and "the first 200 of 25,000 rows" in text
    assert len(list(folder.glob("figures/*"))) == 4
    assert len(pd.read_csv(folder / "tables/summary.csv")) == 25_000


def test_only_the_first_trials_are_read(tmp_path, monkeypatch):
    results = run(tmp_path)
    monkeypatch.setattr(by_trial, "_MOST_TRIALS", 5)
    (sheet,) = sheets(results.summary, *axes_of(results.summary))
    chart, caption = by_trial.weakest_stream(results, sheet)
    drawn = np.unique(chart.panels[0].lines[0].get_xdata())
    np.testing.assert_allclose(drawn, np.sort(10 * np.log10(results.trials.weakest_sinr[:5])))
    assert "first 5 trials" in caption


def test_one_point_does_without_the_slow_imports(tmp_path):
    results = run(tmp_path, fairness="[none, dpca]", ber="true", save_trials="false")
    script = """
import pathlib, sys, fairstream.report.install
fairstream.report.install.install_report(pathlib.Path(sys.argv[1]))
print(sorted({"seaborn", "scipy.stats", "matplotlib.pyplot"} & sys.modules.keys()))
"""
    command = [sys.executable, "-c", script, results.path]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "[]\n"
