"""What the data do not support is said beside the finding, and is not bold."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fairstream.report.figure import plot
from fairstream.report.table import table
from pages import run, text_of
from studies import write_methods

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
FIGURE = "figures: {f: {x: algorithm, y: sum_rate}}"  # in place of the many automatic ones
MINE = """
def solved(problem):
    return fs.beamform(problem.H, problem.start, algorithm="max_sinr", snr_db=10, stop="iter=4").F

@fs.algorithm
def one_stream(problem):
    F = solved(problem)
    F[:, 1:] = F[:, 0, :, 1] = 0
    return F

@fs.algorithm
def picky(problem):
    return problem.design(solved(problem), failed=abs(problem.H[:, 0, 0, 0, 0]) < 1)

@fs.algorithm
def dimmed(problem):
    return 0.99999 * solved(problem)

@fs.metric
def outage(problem, design):
    return 1.0 * (fs.sum_rate(problem.H, design) < 1e-9)
"""


def study(folder, report=True, **keys):
    write_methods(folder, MINE)
    return run(folder, FIGURE, report, **{"trials": 100} | keys)


def assert_no_ranking(results, metric, words, **keys):
    made = table(results, {"value": metric} | keys)
    assert words in made.caption and not made.cells.best.any()
    assert words in plot(results, {"x": "algorithm", "y": metric} | keys).caption
    if metric != "seconds_per_trial":
        findings = text_of(results, "Findings")
        line = next(x for x in findings.splitlines() if words in x)
        assert "support no ranking" in line and "leads" not in line
        assert results.rank(metric).caveat.str.contains(words).all()


def test_a_method_that_sends_fewer_bits_does_not_lead_in_ber(tmp_path):
    results = study(tmp_path, algorithm="[mine.py:one_stream, max_sinr]", ber="{symbols: 20}")
    assert results.ber_summary.ber.is_monotonic_increasing
    assert_no_ranking(results, "ber", "from 2 to 12 bits")
    assert not table(results, {"value": "min_sinr"}).cells.best.any()
    assert table(results, {"value": "sum_rate"}).cells.best.tolist() == [False, True]
    assert_no_ranking(results, "seconds_per_trial", "yours run in Python")


@pytest.mark.slow
def test_one_start_for_all_samples_does_not_lose_to_one_for_each(tmp_path):
    results = study(tmp_path, algorithm="[mine.py:dimmed, max_sinr]", samples=2, starts=2)
    assert_no_ranking(results, "sum_rate", "one start or iterate for all samples")


def test_the_receiver_knows_the_true_channel(tmp_path):
    keys = {"ber": "{detector: ml(csi=truth)}", "channel": "{csi_error: 1}"}
    results = study(tmp_path, algorithm="[dia, max_sinr]", **keys)
    assert_no_ranking(results, "ber", "detector knows the true channel")
    assert "receivers that know the true channel" in text_of(results, "Findings")
    results.plan.methods["detector"]["ml(csi=truth)"]["settings"]["csi"] = "estimate"
    assert "true channel" not in table(results, {"value": "ber"}).caption


def test_the_order_reverses_with_the_detector(tmp_path):
    keys = {"algorithm": "[gevd, max_sinr]", "ber": "{detector: [hard, ml], symbols: 20}"}
    results = study(tmp_path, **keys, stop="iter=16", snr_db=15, trials=2000)
    bers = results.ber_summary.pivot(index="detector", columns="algorithm", values="ber")
    assert bers.idxmin(axis=1).nunique() == 2
    assert_no_ranking(results, "ber", "reverses with the detector", where={"detector": "ml"})
    assert "order of algorithms changes with the detector" in text_of(results, "Audit")


def test_means_over_other_channels_are_not_ranked(tmp_path):
    results = study(tmp_path, algorithm="[mine.py:picky, dia]")
    assert_no_ranking(results, "sum_rate", "each mean is over other channels")
    paired = table(results, {"value": "sum_rate", "relative_to": {"algorithm": "dia"}})
    assert "other channels" not in paired.caption


def test_cells_that_read_alike_are_not_bold_and_plain(tmp_path):
    results = study(tmp_path, report=False, algorithm="[mine.py:dimmed, max_sinr]")
    assert results.rank("sum_rate").tied.tolist() == [True, False]
    made = table(results, {"value": "sum_rate"})
    assert len(set(made.sheets[0].cells.values())) == 1 and not made.cells.best.any()
    assert "reads the same" in made.caption


def test_a_mean_of_heavy_tails_is_flagged_wherever_it_is_shown(tmp_path):
    keys = {"system": "(1x1,1)", "algorithm": "eigen", "channel": "{shadowing_db: 8}"}
    results = study(tmp_path, False, **keys, snr_db=[0, 10], trials=300, shard_trials=70)
    for column in "sum_sinr", "sum_rate":
        skewness = results.trials.groupby("snr_db")[column].apply(stats.skew)
        flags = results.summary[f"{column}_unreliable"]
        assert (
            flags.tolist() == (28 + 25 * skewness**2 > 300).tolist() == [column == "sum_sinr"] * 2
        )
        made = table(results, {"value": column})
        chart, caption = plot(results, {"x": "snr_db", "y": column})
        signs = ["†" in text for text, _ in made.sheets[0].cells.values()]
        signs += ["Use more trials" in text for text in (made.caption, caption)]
        signs += [*made.cells.unreliable, *chart.points.unreliable]
        entries = [text.get_text() for legend in chart.figure.legends for text in legend.texts]
        signs.append("unreliable interval" in entries)
        assert set(signs) == {column == "sum_sinr"}
    assert results.streams.sinr_unreliable.all()
    assert results.compare("sum_sinr", {"snr_db": 10}, {"snr_db": 0}).unreliable.all()


def test_an_event_that_has_not_happened_is_not_known_to_be_impossible(tmp_path):
    keys = {"system": "(1x1,1)", "algorithm": "[eigen, random]", "metrics": "mine.py:outage"}
    results = study(tmp_path, False, **keys, trials=3000, precision="{outage: 0.1}")
    assert results.summary.trials.tolist() == [3000] * 2 and results.summary.outage_unreliable.all()
    assert table(results, {"value": "failed"}).cells.high.tolist() == pytest.approx(
        [stats.binomtest(0, 3000).proportion_ci().high] * 2
    )
    keys = {"value": "sum_rate", "below": 1e-9, "relative_to": {"algorithm": "eigen"}}
    [cell] = table(results, keys).cells.itertuples()
    assert cell.low < cell.value == 0 < cell.high
    [cell] = table(results, keys | {"below": None, "percentile": 0.01}).cells.itertuples()
    assert cell.unreliable and np.isinf(cell.low)


def test_the_interval_of_sinr_ratio_holds_1_for_even_streams(tmp_path):
    """Random precoders favour no stream."""
    found = []
    for seed in range(10):
        results = run(tmp_path, f"seed: {seed}", False, algorithm="random", trials=500)
        found.append(table(results, {"value": "sinr_ratio"}).cells)
    assert (pd.concat(found).value > 1).all() and (pd.concat(found).low == 1).sum() >= 9
