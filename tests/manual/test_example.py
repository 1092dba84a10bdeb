"""The gallery in examples/, copied as a user copies it, with few trials."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fairstream as fs
from pages import text_of
from studies import invoke, run_in_process
from typesetting import needs_latex, typeset

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"
FIGURES = "rate", "convergence", "edge", "gain", "cost"


def copied(name, folder):
    invoke("init", "--example", name, folder / name)
    return folder / name


def run(folder, trials=8, report=False):
    study = (folder / "study.yaml").read_text()
    study = re.sub(r"trials: \d+", f"trials: {trials}", study)
    study = re.sub(r"trace: [1-9]\d*", "trace: 2", re.sub(r"iter=\d+", "iter=3", study))
    return run_in_process(study, folder, report=report)


@pytest.fixture(scope="module")
def priced(tmp_path_factory):
    return run(copied("priced", tmp_path_factory.mktemp("example")), report=True)


def test_an_unknown_example_and_a_taken_folder_are_refused(tmp_path):
    assert "Did you mean 'surface'" in invoke("init", "--example", "surfase", fails=True)
    (copied("surface", tmp_path) / "study.yaml").write_text("mine")
    assert "exists" in invoke("init", "--example", "surface", tmp_path / "surface", fails=True)
    assert (tmp_path / "surface/study.yaml").read_text() == "mine"


def test_the_gallery_shows_every_example():
    page = (EXAMPLES.parent / "docs/gallery.md").read_text()
    for study in EXAMPLES.glob("*/study.yaml"):
        assert f"images/{study.parent.name}.png" in page


def test_priced_makes_a_whole_section(priced):
    assert {path.stem for path in (priced.path / "figures").iterdir()} == {*FIGURES, "means-size-0"}
    assert "left out" not in text_of(priced)
    rates = pd.read_csv(priced.path / "figures/rate.csv").set_index(["curve", "x"]).y
    assert rates["Proposed", 30] > rates["Matched filter", 30]
    assert list(pd.read_csv(priced.path / "tables/main.csv").value) == list(rates)


@needs_latex
def test_priced_fits_a_column(priced, tmp_path):
    figures = [priced.path / f"figures/{name}.pdf" for name in FIGURES]
    typeset(tmp_path, [*figures, priced.path / "tables/main.tex"])


def test_the_surfaces_objective_is_the_sum_rate_and_never_falls(tmp_path, capsys):
    results = run(copied("surface", tmp_path))
    traces = results.table("traces", algorithm="surface.py:alternating").query("step > 0")
    assert_allclose(traces.objective, traces.sum_rate)
    assert (traces.groupby(["channel", "trial"]).objective.diff().dropna() > 0).all()
    assert "warning" not in capsys.readouterr().err


def test_the_convex_program_meets_its_targets_or_fails(tmp_path, capsys):
    pytest.importorskip("cvxpy")
    results = run(copied("convex", tmp_path), trials=6)
    trials = results.trials
    solved = trials[~trials.failed]
    assert 0 < len(solved) < len(trials)
    assert_allclose(10 * np.log10(solved.weakest_sinr), solved.algorithm_sinr_db, atol=1e-3)
    # The target is feasible exactly where the best common SINR reaches it.
    H, U0 = fs.draw(system := "(3x(1,1)^3)", trials=6)
    best = fs.beamform(H, U0, algorithm="cca", snr_db=15, stop="rate=1e-9", system=system)
    small = results.table("trials", system=system)
    reached_db = 10 * np.log10(fs.sinr(H, best).min((1, 2)))
    assert list(small.failed) == list(reached_db[small.trial] < small.algorithm_sinr_db)
    assert "warning" not in capsys.readouterr().err


def test_the_network_learns_to_beat_full_power(tmp_path, capsys):
    pytest.importorskip("torch")
    folder = copied("learned", tmp_path)
    subprocess.run([sys.executable, "train.py", "200"], cwd=folder, check=True)
    sides = {"algorithm": "Network"}, {"algorithm": "Full power"}
    assert run(folder, trials=200).compare("sum_rate", *sides).low[0] > 0
    assert "warning" not in capsys.readouterr().err


def test_a_small_cell_serves_each_user_from_one_site(tmp_path, capsys):
    results = run(copied("cell_free", tmp_path))
    F = results.replay("small_cells", trial=3).design.F.reshape(8, 16, 2)
    assert ((abs(F).sum(2) > 0).sum(1) == 1).all()
    rates = results.summary.set_index("experiment").sum_rate
    assert rates["cell_free"] > rates["small_cells"]
    assert "warning" not in capsys.readouterr().err


def test_a_worse_estimate_lowers_the_bound(tmp_path):
    summary = run(copied("estimate", tmp_path)).summary.query("fairness == 'none'")
    for _, rows in summary.sort_values("csi_error").groupby("algorithm"):
        assert rows.sum_rate_bound.is_monotonic_decreasing
        assert_allclose(rows.sum_rate_bound.iloc[0], rows.sum_rate.iloc[0])


def test_block_diagonalisation_loses_its_room_as_the_paths_grow(tmp_path):
    summary = run(copied("few_paths", tmp_path), trials=4).summary
    rates = summary.pivot(index="model_paths", columns="algorithm", values="sum_rate")
    assert rates.zf[4] < rates.zf[2] and (rates["wmmse(start=slnr)"] >= rates.slnr).all()


def test_the_massive_uplink_is_near_its_authors_values(tmp_path):
    folder = copied("massive", tmp_path)
    study = folder / "study.yaml"
    study.write_text(re.sub(r" +- \((?!20x).*\n", "", study.read_text()))
    summary = run(folder, trials=16).summary
    published = pd.read_csv(folder / "published.csv", comment="#").query("x == 20").y.to_numpy()
    # Their mean of five drops has the larger error.
    error = summary.rate_instant_se * np.sqrt(1 + 16 / 5)
    assert (abs(summary.rate_instant - published) < 3 * error).all()


def test_max_min_power_control_gives_all_users_one_rate(tmp_path):
    folder = copied("cell_free_uplink", tmp_path)
    study = (folder / "study.yaml").read_text().replace("trials: 100", "trials: 4")
    trials = run_in_process(study, folder).trials.set_index("algorithm")
    fair, full = trials.loc["power.py:max_min"], trials.loc["mmse"]
    assert_allclose(fair.min_rate_instant, fair.rate_instant, rtol=0.01)
    assert (fair.min_rate_instant.to_numpy() > full.min_rate_instant).all()


def test_the_rate_region_runs_from_one_user_to_the_other(tmp_path):
    results = run(copied("rate_region", tmp_path), report=True)
    region = pd.read_csv(results.path / "figures/region.csv").query("curve == '15 dB'")
    assert len(region) == 11 and region.x.iloc[0] == region.y.iloc[-1] == 0
    assert region.x.idxmax() == region.index[-1] and region.y.idxmax() == region.index[0]
