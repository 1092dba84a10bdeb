"""The paper's report, on its study with few trials."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fairstream as fs
from fairstream.paper.figures import last_round, power_traces
from fairstream.paper.reproduction import page_of
from fairstream.report.build import write_report
from fairstream.report.sections import Sections
from typesetting import needs_latex, typeset

pytestmark = pytest.mark.slow


def table(results, name):
    return pd.read_csv(results.path / "tables" / f"{name}.csv")


def ours(results, name, row, column, reading):
    tried = table(results, "paper_readings").set_index(["table", "row", "column", "reading"])
    return tried.loc[name, row, column, reading]


def designed(algorithm, snr_db, stop):
    H, U0 = fs.draw("(4x4,2)^3", trials=48, seed=1)
    return H, fs.beamform(H, U0, algorithm=algorithm, snr_db=snr_db, stop=stop, max_iterations=1500)


def test_all_figures_and_tables_are_written(paper):
    for number in range(1, 10):
        assert (paper.path / f"figures/fig{number}.png").read_bytes().startswith(b"\x89PNG")
        assert (paper.path / f"figures/fig{number}.pdf").read_bytes().startswith(b"%PDF")
    for number in range(1, 5):
        latex = (paper.path / f"tables/table{number}.tex").read_text()
        assert latex.count("paper &") >= table(paper, f"table{number}").row.nunique()
    assert {"Iter.", "Conv."} <= set(table(paper, "table2"))


@needs_latex
def test_the_tables_fit_a_column_and_the_figures_a_page(paper, tmp_path):
    typeset(
        tmp_path, sorted(paper.path.glob("tables/*.tex")), sorted(paper.path.glob("figures/*.pdf"))
    )


def test_the_page_stands_alone_and_starts_with_five_findings(paper):
    html = (paper.path / "report.html").read_text(encoding="utf-8")
    assert re.findall(r"<h2[^>]*>(.*?)<", html)[:3] == ["Findings", "Figures", "Verdicts"]
    lines = re.findall(r"<li>(.*)</li>", html)
    stated = (table(paper, "paper_comparison").verdict == "reproduced").sum()
    assert len(lines) == 5 and f"164 numbers, {stated} reproduce as stated" in lines[0]
    ratios = table(paper, "paper_claims").set_index("quantity").estimate
    for line, algorithm in zip(lines[2:4], ["max_sinr_modified", "max_sinr"], strict=True):
        said, reach = map(float, re.search(r"([\d.]+) ± ([\d.]+) at 15 dB", line).groups())
        ratio = ratios[f"BER of {algorithm} with dpca over without, at 15 dB"]
        assert said == pytest.approx(ratio, abs=reach / 2)
    assert all(
        link.startswith(("data:", "#")) or (paper.path / link).is_file()
        for link in re.findall(r'(?:src|href)="(.*?)"', html)
    )
    assert len(re.findall(r"<figcaption>Figure \d\. ", html)) == 9
    assert "need at least 400 channels" in html and "fewer channels than the paper" in html
    assert str(paper.path) not in html


def test_every_number_has_a_verdict_that_follows_from_its_range(paper):
    judged = table(paper, "paper_comparison")
    assert " ".join(judged) == "table row column paper ours low high verdict reading"
    assert judged.groupby("table").size().to_dict() == {"I": 21, "II": 52, "III": 35, "IV": 56}
    inside = (judged.low <= judged.paper) & (judged.paper <= judged.high)
    stated = judged.reading == "as stated"
    expected = np.select(
        [~inside, judged.column.isin(["Iter.", "Conv."]), stated],
        ["not reproduced", "too wide to test", "reproduced"],
        "reproduced under another reading",
    )
    assert list(judged.verdict) == list(expected)
    html = (paper.path / "report.html").read_text(encoding="utf-8")
    missed = judged[~inside].drop_duplicates(["table", "row"])
    assert len(missed)
    assert all(f"Table {x.table}, {x.row}. Not reproduced" in html for x in missed.itertuples())


def test_table_1_has_the_ratio_of_mean_sinrs_in_the_papers_direction(paper):
    means = fs.sinr(*designed("dia", 40, "iter=50")).mean(0)
    expected = (means[:, 0] / means[:, 1]).sum()
    assert ours(paper, "I", "DIA", "40 dB", "as stated").ours == pytest.approx(expected)
    means = fs.sinr(*designed("max_sinr", 10, "rate=1e-6")).mean(0)
    found = ours(paper, "I", "Max-SINR", "10 dB", "conventional filter, mean over users")
    assert found.ours == pytest.approx((means[:, 1] / means[:, 0]).mean())


def test_table_2_has_rates_iterations_and_speed(paper):
    (H, tight), (_, loose) = (designed("dia", 40, f"rate={x}") for x in (1e-6, 1e-2))
    rates = fs.sum_rate(H, loose)
    found = ours(paper, "II", "DIA, 1e-2", "40 dB", "as stated")
    assert found.ours == pytest.approx(rates.mean())
    width = 2 * stats.norm.ppf(0.995) * rates.std() / np.sqrt(20) + 0.1
    assert found.high - found.low == pytest.approx(width, rel=0.05)
    assert ours(paper, "II", "DIA, 1e-2", "Iter.", "as stated").ours == np.median(loose.iterations)
    speed = (fs.sum_rate(H, tight) - rates).mean() / np.median(tight.iterations - loose.iterations)
    assert ours(paper, "II", "DIA, 1e-6", "Conv.", "as stated").ours == pytest.approx(speed)


def test_table_3_is_over_gevd_with_the_rate_stop(paper):
    dia = fs.sinr(*designed("dia", 10, "sinr=1e-6"), kind="gf").sum()
    gevd = fs.sinr(*designed("gevd", 10, "rate=1e-6"), kind="gf").sum()
    assert ours(paper, "III", "DIA*", "10 dB", "all in eq. 3").ours == pytest.approx(dia / gevd)


def test_the_best_iterate_is_read_in_table_2(paper):
    rates = fs.sum_rate(*designed("dia", 10, "best(stream_rate=1e-2)"), kind="streams")
    found = ours(paper, "II", "DIA, 1e-2", "10 dB", "best iterate, sum of stream rates")
    assert found.ours == pytest.approx(rates.mean())


def test_table_4_scales_our_count_to_the_papers_channels(paper):
    keys = {"experiment": "ber", "algorithm": "max_sinr", "snr_db": 10, "fairness": "none"}
    row = paper.table("ber_summary", **keys, detector="ml", interference=True).iloc[0]
    assert row.errors > 0
    total, average = (
        ours(paper, "IV", f"10 dB, w/o, {name}", "System", "conventional filter").ours
        for name in ("total", "average")
    )
    assert (total, average) == pytest.approx((row.ber * 12e5, row.ber))


def test_claims_agree_with_a_paired_t_test_and_with_the_tables(paper):
    judged = table(paper, "paper_claims").set_index("quantity")
    assert judged.claim.nunique() == 29
    rates = (fs.sum_rate(*designed(a, 60, "iter=1000")) for a in ("max_sinr", "max_sinr_noqr"))
    found = judged.loc["gain in sum-rate from Gram-Schmidt, at 60 dB"]
    assert (found.low, found.high) == pytest.approx(stats.ttest_rel(*rates).confidence_interval())
    signal = paper.table("summary", experiment="converged", stop="sinr=1e-6", snr_db=30)
    signal = signal.set_index("algorithm").signal_power / 1000
    found = judged.estimate["DIA*'s lead in signal power over P, at 30 dB"]
    assert found == pytest.approx(signal["dia"] - signal["max_sinr"])
    spreads = paper.table("ber_summary", experiment="ber_paired").set_index("fairness").errors_std
    found = judged[judged.claim == "dpca evens the errors"].estimate.item()
    assert found == pytest.approx(1000 * (spreads["none"] - spreads["dpca"]) / 48)


def test_claims_of_ratios_and_orders_agree_with_the_tables(paper):
    found = table(paper, "paper_claims").set_index("quantity").estimate
    bers = paper.table("ber_summary", experiment="ber_rivals", snr_db=10, detector="ml")
    bers = bers.set_index(["algorithm", "fairness"]).ber
    assert found["BER of max_sinr_modified with dpca over without, at 10 dB"] == pytest.approx(
        bers["max_sinr_modified", "dpca"] / bers["max_sinr_modified", "none"]
    )
    assert found["BER of max_sinr over that of dia, at 10 dB"] == pytest.approx(
        bers["max_sinr", "none"] / bers["dia", "none"]
    )
    rates = paper.table("summary", experiment="levels", snr_db=30).set_index("fairness").sum_rate
    assert found["lead in sum-rate of dpca over user, at 30 dB"] == pytest.approx(
        rates["dpca"] - rates["user"]
    )
    means = paper.table("summary", snr_db=40).groupby(["stop", "algorithm"])
    means = means[["sum_rate", "iterations"]].mean()
    more = means.loc["rate=1e-6"] - means.loc["rate=1e-2"]
    speeds = more.sum_rate / more.iterations
    assert found["speed of dia over that of max_sinr, at 40 dB"] == pytest.approx(
        speeds["dia"] / speeds["max_sinr"]
    )


def test_the_observed_rate_of_a_slow_round_is_its_spectral_radius(paper):
    found = last_round(power_traces(paper)[0])
    assert len(found.distances) > 100
    assert found.rates()[0] == pytest.approx(found.spectral_radius, abs=0.01)


def with_only(paper, names):
    results = fs.open_results(paper.path)
    results.study["experiments"] = {name: paper.study["experiments"][name] for name in names}
    for name in "summary", "ber_summary", "traces":
        table = getattr(paper, name)
        setattr(results, name, table[table.experiment.isin(names)])
    return results


@pytest.mark.parametrize("experiment", ["slow", "best_iterate", "power_trace"])
def test_a_missing_experiment_is_named(paper, experiment):
    results = with_only(paper, [x for x in paper.study["experiments"] if x != experiment])
    with pytest.raises(fs.FairstreamError, match=experiment):
        page_of(Sections(results))


def test_a_missing_experiment_gives_the_plain_report(paper, tmp_path):
    results = with_only(paper, ["ber_paired"])
    write_report(results, tmp_path)
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.search(r"plain report.*config/paper.yaml.*converged", html)
    assert not list(tmp_path.glob("figures/fig*"))


def test_convergence_is_judged_by_the_literal_rule_on_every_design_that_dpca_gets(paper):
    keys = ["system", "algorithm", "stop", "snr_db"]
    ours, literal = (
        paper.table("summary", fairness=rule).groupby(keys).trials.max()
        for rule in ("dpca", "dpca(literal=true)")
    )
    pd.testing.assert_series_equal(ours, literal)
    checks = table(paper, "paper_claims").query("claim == 'dpca always converges'")
    assert len(checks) == len(ours)
    assert "contradicted" in set(checks.verdict)
