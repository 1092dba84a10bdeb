"""Each point of a figure's CSV is the tables' value, or what a hand calculation gives."""

from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fairstream as fs
from fairstream.report.chart import BOUND
from fairstream.report.figure import plot
from fairstream.report.formatting import as_csv
from released.release_0_1 import DATA
from studies import run_methods

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
DIA = {"algorithm": "dia", "fairness": "none"}


def points(results, experiment="main", **keys):
    chart = plot(results, {"from": experiment} | keys).chart
    return pd.read_csv(BytesIO(as_csv(chart.points).encode()))


def test_means_have_a_t_interval_and_are_what_is_drawn(results):
    found = points(results, x="snr_db", y="sum_rate")
    assert (
        list(found) == ["curve", "panel", "x", "y", "low", "high", "unreliable"]
        and len(found) == 18
    )
    curve = found[found.curve == "Max-SINR, dpca"]
    for point in curve.itertuples():
        rates = results.table("trials", algorithm="max_sinr", fairness="dpca", snr_db=point.x)
        interval = stats.ttest_1samp(rates.sum_rate, 0).confidence_interval()
        assert_allclose([point.y, point.low, point.high], [rates.sum_rate.mean(), *interval])
    lines = results.plot(from_="main", x="snr_db", y="sum_rate").axes[0].lines
    assert sum(np.allclose(line.get_xydata(), curve[["x", "y"]]) for line in lines) == 1


@pytest.mark.parametrize(
    ("y", "table", "keys"),
    [
        ("ber", "ber_summary", {"detector": "ml"}),
        ("ber", "ber", {"detector": "hard", "user": 2, "stream": 1}),
        ("sinr", "streams", {"user": 3, "stream": 2}),
        ("rate", "users", {"user": 2}),
        ("rate", "streams", {"user": 2, "stream": 2}),
        ("seconds_per_trial", "timing", {}),
    ],
)
def test_a_column_comes_from_the_table_that_its_keys_call_for(results, y, table, keys):
    found = points(results, x="snr_db", y=y, where=DIA | keys)
    rows = results.table(table, **DIA, **keys)
    assert_allclose(found[["x", "y"]], rows[["snr_db", y]])
    if y == "ber":
        assert_allclose(found[["low", "high"]], rows[["ber_low", "ber_high"]])


@pytest.mark.parametrize("column", ["weakest_sinr", "user_rate"])
def test_distributions(results, column):
    keys = DIA | {"snr_db": 10}
    table, name = ("user_trials", "rate") if column == "user_rate" else ("trials", column)
    values = results.table(table, **keys)[name].to_numpy()
    found = points(results, cdf=column, where=keys)
    assert_allclose(found.x, np.sort(values))
    assert_allclose(found.y, np.arange(1, len(values) + 1) / len(values))
    [edge] = points(results, x="snr_db", y=column, percentile=5, where=keys).itertuples()
    assert edge.low < edge.y == pytest.approx(np.percentile(values, 5)) and edge.y < edge.high
    limit = values.mean()
    [outage] = points(results, x="snr_db", y=column, below=limit, where=keys).itertuples()
    assert outage.low < outage.y == pytest.approx((values < limit).mean())


def test_a_paired_difference_along_a_parameter_with_a_baseline(results):
    keys = {"x": "algorithm_share", "y": "sum_rate", "relative_to": {"algorithm": "eigen"}}
    found = points(results, "sweep", **keys)
    assert list(found.curve) == ["Ours"] * 3 + ["random"]
    assert_allclose(found.x, [0.25, 0.5, 1, np.nan])
    names = "mine.py:faint(share=0.25)", "eigen"
    ours, theirs = (results.table("trials", algorithm=name).sum_rate for name in names)
    expected = (ours - theirs).mean(), *stats.ttest_rel(ours, theirs).confidence_interval()
    assert_allclose(found.loc[0, ["y", "low", "high"]].astype(float), expected)


def test_differences_of_error_rates_and_of_percentiles(results):
    keys = {"x": "snr_db", "relative_to": {"fairness": "none"}}
    found = points(results, **keys, y="ber", where={"algorithm": "dia", "detector": "ml"})
    bers = results.table("ber_summary", algorithm="dia", detector="ml").groupby("fairness").ber
    assert_allclose(found.y, bers.get_group("dpca").to_numpy() - bers.get_group("none").to_numpy())
    found = points(results, **keys, y="user_rate", percentile=20, where={"algorithm": "dia"})
    edges = results.table("user_trials", algorithm="dia").groupby(["fairness", "snr_db"]).rate
    assert_allclose(found.y, edges.quantile(0.2)["dpca"] - edges.quantile(0.2)["none"])


def test_a_trial_that_has_stopped_keeps_its_last_value(results):
    keys = {"algorithm": "dia", "snr_db": 20}
    traces = results.table("traces", **keys, fairness="none")
    by_step = traces.pivot(index="step", columns="trial", values="sum_rate")
    assert by_step.isna().any(axis=None)
    found = points(results, x="iteration", y="sum_rate", where=keys)
    assert_allclose(found.y, by_step.ffill().mean(axis=1)[found.x])
    assert found.x.max() == by_step.index.max()
    timed = points(results, x="time", y="sum_rate", where=keys)
    seconds = results.table("timing", **keys).beamforming_seconds[0]
    steps = results.table("trials", **keys, fairness="none").iterations.sum()
    assert_allclose(timed.x, found.x * seconds / steps)


def test_other_axes(results):
    sizes = points(results, "sizes", x="users", y="sum_rate")
    assert list(sizes.curve.unique()) == ["4 transmit antennas", "2 transmit antennas"]
    assert_allclose(sizes.y, results.table("summary", experiment="sizes").sum_rate)
    named = points(results, "sweep", x="algorithm", y="spent")
    assert list(named.x) == [f"Ours (share {x})" for x in (0.25, 0.5, 1)] + ["eigen", "random"]
    assert_allclose(named.y, [7.5, 15, 30, 30, 30])
    keys = {"algorithm": "dia", "snr_db": 0}
    traded = points(results, x="sum_rate", y="ber", where=keys | {"detector": "ml"})
    assert_allclose(traded.x, results.table("summary", **keys).sum_rate)
    assert_allclose(traded.y, results.table("ber_summary", **keys, detector="ml").ber)


def test_a_point_without_errors_is_a_bound_that_the_caption_explains(results):
    keys = {"from": "sizes", "x": "users", "y": "ber", "where": {"tx_antennas": 4}}
    chart, caption = plot(results, keys)
    bound = next(line for line in chart.panels[0].lines if line.get_marker() is BOUND)
    assert_allclose(bound.get_xydata()[0], [1, 1 - 0.025 ** (1 / 10)])
    assert "arrow hangs from the 95% upper bound" in caption


def test_a_folder_of_format_1_is_drawn_with_nulls_for_what_it_lacks():
    old = fs.open_results(DATA / "folder")
    found = points(old, "equal", x="snr_db", y=["sum_rate", "weakest_sinr"])
    assert_allclose(np.sort(found.y), np.sort(old.table("summary", experiment="equal").sum_rate))
    assert points(old, "equal", cdf="weakest_sinr").empty


def test_plot_refuses_as_a_study_does(results):
    with pytest.raises(fs.FairstreamError, match=r"^where\.stop: no row has stop=iter=9"):
        results.plot(x="snr_db", y="sum_rate", where={"stop": "iter=9"})


def test_a_curve_is_named_by_the_parameters_that_are_not_on_the_axis(tmp_path):
    source = """
    @fs.algorithm
    def scaled(problem, *, step: float = 0.5, tilt: float = 1):
        return problem.start * step
    """
    methods = "{name: mine.py:scaled, step: [0.25, 0.5], tilt: 2}"
    channels = "{layout: {name: cells, spacing_m: [200, 500], near_m: 5}, rician_k: [0, 3]}"
    results = run_methods(tmp_path, source, algorithm=methods, channel=channels)
    found = points(results, "e", x="layout_spacing_m", y="sum_rate", panels="algorithm_step")
    assert set(found.groupby(["curve", "panel"]).size()) == {2}
    assert set(found.curve) == {
        "layout=cells(near_m=5),rician_k=0",
        "rician_k=3,layout=cells(near_m=5)",
    }
