import re

import pandas as pd
import pytest

import fairstream as fs
from fairstream.report.build import write_report
from pages import text_of
from studies import CONFIG, run_in_process, shrunk

pytestmark = pytest.mark.slow

FIGURES = "rate_against_ber", "convergence", "model_against_count"


@pytest.fixture(scope="module")
def beyond(tmp_path_factory):
    """With 8 trials, and one SNR in place of each range."""
    study = (CONFIG / "beyond.yaml").read_text(encoding="utf-8")
    study = re.sub(r" trials: .*", " trials: 8\n    max_iterations: 1000", study)
    study = re.sub(r"snr_db: \{from: .*", "snr_db: 10", study.replace("trace: 100", "trace: 2"))
    (folder := tmp_path_factory.mktemp("beyond") / "config").mkdir()
    return run_in_process(study, folder, report=True)


def test_the_released_files_are_written(beyond):
    names = {f"figures/{stem}.{suffix}" for stem in FIGURES for suffix in ("png", "pdf")}
    names |= {f"tables/{stem}.csv" for stem in ("rules", "paired", "convergence")}
    assert all((beyond.path / name).exists() for name in names)
    assert "is left out" not in text_of(beyond)


def test_points_by_iteration_and_by_time_can_be_told_apart(beyond):
    points = pd.read_csv(beyond.path / "figures/convergence.csv")
    assert points.panel.nunique() == 2 and points.panel.iloc[0] == "by iteration"


def test_the_finding_is_the_paired_difference(beyond):
    found = pd.read_csv(beyond.path / "tables/paired.csv").set_index(["row", "column"]).value
    H, U0 = fs.draw("(4x4,2)^3", trials=8, seed=1)
    design = fs.beamform(H, U0, algorithm="max_sinr", snr_db=15, stop="iter=16")
    loss = fs.sum_rate(H, design) - fs.sum_rate(H, fs.equalize(H, design, rule="dpca"))
    assert found["no rule", "sum-rate"] == pytest.approx(loss.mean())
    assert found["rotate", "sum-rate"] == pytest.approx(loss.mean())


def test_a_released_study_without_entries_takes_ours(beyond, tmp_path):
    results = fs.open_results(beyond.path)
    experiments = {"rules": results.study["experiments"]["rules"]}
    results.study = {"report": "beyond", "experiments": experiments}
    for name in "summary", "ber_summary":
        setattr(results, name, getattr(beyond, name).query("experiment == 'rules'"))
    write_report(results, tmp_path)
    assert (tmp_path / "figures/rate_against_ber.pdf").exists()
    assert not (tmp_path / "figures/convergence.pdf").exists()


@pytest.mark.parametrize("name", ["downlink", "device_pairs"])
def test_the_network_studies_run_and_wmmse_leads(name, tmp_path_factory):
    results = shrunk(name, tmp_path_factory, 8)
    summary = results.summary
    best = summary.loc[summary.groupby(["system", "snr_db"]).sum_rate.idxmax()]
    assert set(best.algorithm_name) == {"wmmse"} and not summary.failed.any()
    assert (results.path / "figures/user_rates.pdf").exists()
