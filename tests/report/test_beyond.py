import numpy as np
import pandas as pd
import pytest

import fairstream as fs


def test_the_three_figures_are_written(beyond):
    names = {path.name for path in (beyond.path / "figures").iterdir()}
    stems = "rate_against_ber", "convergence", "model_against_count"
    assert names == {f"{stem}.{suffix}" for stem in stems for suffix in ("png", "pdf")}


def test_the_finding_is_the_paired_difference(beyond):
    found = pd.read_csv(beyond.path / "tables/paired.csv").set_index(["rule", "against", "metric"])
    H, U0 = fs.draw("(4x4,2)^3", trials=64, seed=1)
    design = fs.beamform(H, U0, algorithm="max_sinr", snr_db=15, stop="iter=16")
    loss = fs.sum_rate(H, fs.equalize(H, design, rule="dpca")) - fs.sum_rate(H, design)
    assert found.difference["dpca", "none", "sum_rate"] == pytest.approx(loss.mean())
    assert found.difference["rotate", "none", "sum_rate"] == pytest.approx(0, abs=1e-9)


def test_convergence_has_every_algorithm_and_its_first_good_iteration(beyond):
    found = pd.read_csv(beyond.path / "tables/convergence.csv").set_index("algorithm")
    assert len(found) == 11
    H, U0 = fs.draw("(4x4,2)^3", trials=2, seed=1)
    needed = int(found["iterations needed"]["dia"])
    before, at, last = (
        fs.sum_rate(H, fs.beamform(H, U0, algorithm="dia", snr_db=30, stop=f"iter={n}")).mean()
        for n in (needed - 1, needed, 1000)
    )
    assert before < 0.99 * last <= at
    seconds = beyond.table("jobs", algorithm="dia").beamforming_seconds.sum()
    np.testing.assert_allclose(found["µs needed"]["dia"], 1e6 * seconds / 64_000 * needed)
