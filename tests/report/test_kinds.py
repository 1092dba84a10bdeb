"""The kinds of figure, decibels, ratios and curves along a key."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fairstream as fs
from fairstream.report.figure import plot
from fairstream.report.table import table
from fairstream.results import statistics
from studies import invoke, run_in_process, study_of

MAIN = {"experiment": "main", "fairness": "none"}
DIA = MAIN | {"algorithm": "dia", "snr_db": 10}
OURS = DIA | {"algorithm": "Max-SINR"}


def drawn(results, where, **keys):
    chart = plot(results, keys | {"where": where}).chart
    return chart.points, chart.panels[0]


def test_bars_have_the_means_and_the_colours_of_the_lines(results):
    keys = {"x": "snr_db", "y": "sum_rate"}
    points, axes = drawn(results, MAIN, kind="bar", **keys)
    lines, other = drawn(results, MAIN, **keys)
    assert_allclose([bar.get_height() for bar in axes.patches], lines.y)
    assert_allclose(points[["y", "low", "high"]], lines[["y", "low", "high"]])
    colours = np.array([bar.get_facecolor()[:3] for bar in axes.patches[::3]])
    rgb = [[int(x.get_color()[n : n + 2], 16) / 255 for n in (1, 3, 5)] for x in other.lines]
    assert_allclose((colours - 0.4) / 0.6, rgb, atol=1e-9)


@pytest.mark.parametrize("kind", ["box", "violin"])
def test_boxes_and_violins_pool_the_users(results, kind):
    points, axes = drawn(results, DIA, kind=kind, x="algorithm", y="user_rate")
    expected = np.percentile(results.table("user_trials", **DIA).rate, [5, 25, 50, 75, 95])
    assert_allclose(points[["p5", "q1", "y", "q3", "p95"]].iloc[0], expected)
    heights = np.concatenate([line.get_ydata() for line in axes.lines])
    for value in expected if kind == "box" else expected[2:3]:
        assert np.isclose(heights, value).any()


def test_a_histogram_counts_every_stream_in_decibels(results):
    points, _ = drawn(results, DIA, kind="histogram", x="sinr", db=True)
    values = 10 * np.log10(results.table("stream_trials", **DIA).sinr)
    counts = np.histogram(values, [*points.left, points.right.iloc[-1]])[0]
    assert points["count"].tolist() == counts.tolist() and counts.sum() == 360
    assert_allclose(points.y, counts / 360)
    steps, _ = drawn(results, DIA, kind="histogram", y="iterations")
    assert (steps.left % 1 == 0.5).all() and steps["count"].sum() == 60


def test_a_heatmap_has_each_mean_in_its_cell(results):
    where = MAIN | {"snr_db": [20, 0, 10]}
    points, axes = drawn(results, where, kind="heatmap", x="snr_db", y="algorithm", value="leakage")
    expected = results.table("summary", **MAIN).leakage.to_numpy().reshape(3, 3)
    assert_allclose(axes.collections[0].get_array(), expected)
    assert [text.get_text() for text in axes.get_xticklabels()] == ["0", "10", "20"]
    assert axes.get_yticklabels()[1].get_text() == "Max-SINR"
    assert_allclose(np.sort(points.value), np.sort(expected.ravel()))


def test_a_scatter_pairs_the_trials(results):
    keys = {"kind": "scatter", "y": "sum_rate", "relative_to": {"algorithm": "dia"}}
    _, axes = drawn(results, OURS, **keys)
    expected = [results.table("trials", **where).sum_rate for where in (DIA, OURS)]
    assert_allclose(axes.collections[0].get_offsets().T, expected)


def test_decibels_are_of_the_mean_and_its_interval(results):
    keys = {"value": "min_sinr", "where": MAIN, "columns": "snr_db"}
    linear, shown = (table(results, keys | {"db": db}).cells for db in (False, True))
    assert_allclose(shown[["value", "high"]], 10 * np.log10(linear[["value", "high"]]))
    assert shown.best.equals(linear.best)
    sinrs = results.table("stream_trials", **DIA, user=2).sinr
    keys = {"value": "sinr", "where": DIA | {"user": 2}, "below": 7, "db": True}
    assert table(results, keys).cells.value.item() == (sinrs < 10**0.7).mean() > 0
    points, axes = drawn(results, DIA | {"user": 2}, cdf="sinr", db=True)
    assert_allclose(points.x, 10 * np.log10(np.sort(sinrs)))
    assert axes.get_xlabel() == "SINR (dB)"


def test_a_ratio_has_fiellers_interval(results):
    keys = {"value": "sum_rate", "where": OURS, "relative_to": {"algorithm": "dia"}}
    ratio, percent = (table(results, keys | {"relative": x}).cells for x in ("ratio", "percent"))
    a, b = (results.table("trials", **where).sum_rate for where in (OURS, DIA))
    assert ratio.value.item() == pytest.approx(a.mean() / b.mean())
    assert ratio.low.item() < ratio.value.item() < ratio.high.item()
    for end in ratio.low.item(), ratio.high.item():
        assert stats.ttest_1samp(a - end * b, 0).pvalue == pytest.approx(0.05)
    ends = ["value", "low", "high"]
    assert_allclose(percent[ends], 100 * (ratio[ends] - 1))


@pytest.mark.parametrize(("top", "bottom"), [(0, 1), (-2, 1), (2, -1), (0.1, 3), (1, 0)])
def test_a_ratio_of_either_sign_has_fiellers_interval(top, bottom):
    noise = np.random.default_rng(1).normal(size=(2, 40, 1))
    a, b = top + noise[0] + noise[1], bottom + noise[1] - noise[1].mean()
    found = statistics.ratio(*(statistics.Observations(x, statistics.mean) for x in (a, b)), True)
    assert found.low < found.high
    if bottom == 0:
        assert (found.low, found.high, found.unreliable) == (-np.inf, np.inf, True)
    for end in found[1:3] if bottom else []:
        assert stats.ttest_1samp(a - end * b, 0).pvalue == pytest.approx(0.05)


def test_a_rate_region_runs_along_the_weights(tmp_path):
    weights = [[1, 4, 1], [4, 1, 1], [1, 1, 1], [0, 1, 0]]
    results = run_in_process(study_of(algorithm="wmmse", weights=weights), tmp_path)
    keys = {"x": "user_rate_1", "y": "user_rate_2", "along": "weights"}
    [line] = plot(results, keys).chart.panels[0].lines
    rates = results.users.pivot(index="weights", columns="user", values="rate")
    assert_allclose(line.get_xydata(), rates.loc[["[0,1,0]", "[1,4,1]", "equal", "[4,1,1]"], :2])
    keys = {"value": "user_rate_2", "percentile": 50, "where": {"weights": "equal"}}
    median = results.table("user_trials", weights="equal", user=2).rate.median()
    assert table(results, keys).cells.value.item() == pytest.approx(median)


RATE = {"x": "snr_db", "y": "sum_rate"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (RATE | {"value": "jain"}, "value is no key of kind: line, but of heatmap"),
        (RATE | {"kind": "box", "percentile": 5}, "percentile is no key of kind: box"),
        (RATE | {"kind": "heatmap"}, "a heatmap needs x, y, value"),
        (RATE | {"kind": "heatmap", "value": "jain"}, "as the y of a heatmap must be"),
        (RATE | {"kind": "histogram"}, "give either x or y"),
        (RATE | {"kind": "bar", "x": "jain"}, "as the x of a bar must be"),
        (RATE | {"kind": "violin", "y": "ber"}, "a value for each trial"),
        ({"kind": "scatter", "y": "jain"}, "a scatter needs y, relative_to"),
        (RATE | {"db": True}, "sum_rate is in bit/s/Hz"),
        (RATE | {"relative": "ratio"}, "relative needs relative_to"),
        (RATE | {"along": "algorithm"}, "along needs a measured column as x"),
        (RATE | {"y": "user_rate_4"}, "they are 1 to 3"),
        (RATE | {"y": "sinr_spread_db", "relative": "ratio", "relative_to": DIA}, "is in dB"),
    ],
)
def test_a_key_that_does_not_fit_is_refused(results, keys, message):
    with pytest.raises(fs.FairstreamError, match=message):
        plot(results, keys)


def test_the_command_has_the_new_keys(results, tmp_path):
    words = ["--kind", "box", "--x", "algorithm", "--y", "sinr", "--db", "--from", "sweep", "-o"]
    assert "Whiskers" in invoke("plot", results.path, *words, tmp_path / "f")
    assert (tmp_path / "f.csv").read_text().startswith("curve,panel,x,y,low,high,unreliable,p5")


@pytest.mark.slow
def test_lines_need_no_seaborn(results):
    code = "import sys, fairstream as fs, fairstream.report.build\n"
    code += "fs.open_results(sys.argv[1]).plot(x='snr_db', y='sum_rate', from_='main')\n"
    subprocess.run(
        [sys.executable, "-c", code + "assert 'seaborn' not in sys.modules", results.path],
        check=True,
    )
