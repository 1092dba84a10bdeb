"""A finding, its table and its figure are about the same thing, and rivals are compared."""

import re

import pandas as pd
import pytest

from fairstream.report.figure import plot
from fairstream.report.groups import groups_of
from pages import text_of
from studies import run_in_process

STUDY = """
title: Three <b>networks</b>
experiments:
  plain: &plain {system: "(2x2,1)^3", snr_db: 10, trials: 12, algorithm: eigen}
  quiet: {<<: *plain, algorithm: slnr, channel: {cross_gain_db: -20}}
  loud: {<<: *plain, channel: {cross_gain_db: 20}}
  coded:
    <<: *plain
    snr_db: 20
    algorithm: [eigen, slnr]
    channel: {csi_error: 0.1}
    metrics:
      - rate_instant
      - {name: outage, code_rate: [0.5, 0.9], codewords: [one, per_stream]}
  paths: {<<: *plain, snr_db: 0, channel: {model: {name: multipath, paths: [2, 3]}}}
figures:
  time: {from: [plain, quiet, loud], x: experiment, y: seconds_per_trial, formats: png}
  rate: {from: coded, x: algorithm, y: [sum_rate_instant, outage], formats: png}
  paths: {from: paths, x: model_paths, y: sum_rate, formats: png}
"""


@pytest.fixture(scope="module")
def rivals(tmp_path_factory):
    return run_in_process(STUDY, tmp_path_factory.mktemp("rivals"), report=True)


def test_experiments_on_one_system_are_ranked_beside_a_figure_of_that(rivals):
    page = (rivals.path / "report.html").read_text(encoding="utf-8")
    assert "<h1>Three &lt;b&gt;networks&lt;/b&gt;</h1>" in page
    first, second = re.findall(r'(?s)<section class="findings">.*?</section>', page)[:2]
    assert "quiet has the highest sum-rate." in first and 'id="figures/means-plain-0"' in first
    drawn = pd.read_csv(rivals.path / "figures/means-plain-0.csv").set_index("x").y
    rates = rivals.summary.set_index("experiment").sum_rate[["plain", "quiet", "loud"]]
    assert drawn.to_dict() == pytest.approx(rates.to_dict())
    assert "instant" in second and 'id="figures/rate"' in second
    images = re.findall(r'<img alt="(.*?)"', page)
    assert len(images) == len(set(images)) == 4
    assert "figures/rate, above, shows this too" in text_of(rivals)


def test_one_point_is_not_one_of_the_points(rivals):
    findings = text_of(rivals, "Findings")
    assert "The interval of the lead is unreliable: " in findings
    assert "of the points the lead" not in findings


def test_an_outage_under_an_estimate_has_its_caveat(rivals):
    assert "These outages are of receivers that know the true channel" in text_of(rivals)


def test_a_panel_of_a_default_names_its_value(rivals):
    def titles(**keys):
        return [x.get_title() for x in plot(rivals, keys | {"x": "algorithm"}).chart.panels]

    found = titles(y=["outage", "outage(code_rate=0.9)"])
    assert found == ["(a) outage (code rate 0.5)", "(b) outage (code rate 0.9)"]
    found = titles(y="sum_rate", panels="channel", **{"from": "paths"})
    assert found[1] == "(b) model=multipath(paths=3)"


def test_the_console_is_narrow_and_shows_what_the_report_ranks(rivals):
    console = repr(rivals)
    assert "outage ± se" in console and "sum_outage" not in console
    assert "2 more of the metrics" in console
    assert console.count("Shannon rates") == 1


@pytest.mark.parametrize(
    ("second", "keys"),
    [
        ("algorithm: [slnr, rci]", ["algorithm"]),
        ("algorithm: [slnr, eigen]", None),  # they overlap
        ("algorithm: slnr, channel: {rician_k: 1}", None),  # no one row stands for the first
        ("algorithm: slnr, snr_db: 0", None),
    ],
)
def test_which_experiments_are_rivals(tmp_path, second, keys):
    study = f"""
    experiments:
      a: &a {{system: "(2x2,1)^3", snr_db: 10, trials: 2, algorithm: [eigen, random]}}
      b: {{<<: *a, {second}}}
    """
    grid = run_in_process(study, tmp_path).grid
    expected = [(["a", "b"], keys)] if keys else [(["a"], []), (["b"], [])]
    assert groups_of(grid, "ab") == expected
