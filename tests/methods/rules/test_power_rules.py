"""Power rules reach their optimum, also where whole steps swing between two users."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fairstream as fs

OPTIMA = dict(np.load(Path(__file__).parents[2] / "data" / "cvxpy_powers.npz"))
TWO_LINKS, ONE_CELL = "(1x1,1)^2", "(2x(1,1)^2)"


def cases(key):
    found = [name.removesuffix(f" {key}") for name in OPTIMA if name.endswith(f" {key}")]
    assert found
    return found


def solved(case, rule):
    system, snr = case.split()
    H, U, V = (OPTIMA[f"{case} {name}"] for name in "HUV")
    design = fs.Design(U, V, snr_db=float(snr.removesuffix("dB")), system=system)
    fair = fs.equalize(H, design, rule=rule)
    assert fair.fairness_converged.all()
    return fs.sinr(H, fair), fair


def undesigned(system, snr_db):
    """Random precoders leave the interference strong."""
    H, U0 = fs.draw(system, 40)
    return H, fs.beamform(H, U0, algorithm="random", snr_db=snr_db, system=system)


def assert_least_powers(fair, expected):
    is_feasible = np.isfinite(expected).all(axis=1)
    assert_array_equal(fair.target_met.all(axis=1), is_feasible)
    assert_allclose(fair.powers.sum(-1)[is_feasible], expected[is_feasible], rtol=1e-6)


@pytest.mark.parametrize("case", cases("max_min_sinr"))
def test_stream_gives_the_optimum_of_the_geometric_program(case):
    sinr, _ = solved(case, "stream")
    assert_allclose(sinr.min(axis=(1, 2)), OPTIMA[f"{case} max_min_sinr"], rtol=1e-6)


@pytest.mark.parametrize(
    ("case", "key"),
    [("(4x4,2)^3 15dB", "max_min_user_sum_sinr"), ("(1x1,1)^2 40dB", "max_min_sinr")],
)
def test_user_gives_the_highest_least_sum(case, key):
    sinr, _ = solved(case, "user")
    assert_allclose(sinr.sum(-1).min(axis=1), OPTIMA[f"{case} {key}"], rtol=1e-6)


@pytest.mark.parametrize("case", cases("least_powers"))
def test_an_sinr_target_takes_the_least_powers(case):
    _, fair = solved(case, f"target_db={OPTIMA[f'{case} target_db']}")
    assert_least_powers(fair, OPTIMA[f"{case} least_powers"])


@pytest.mark.parametrize("rule", ["target_db=10", "target_rate(bits=7)"])
def test_a_target_for_several_streams_takes_the_least_powers(rule):
    case = "(4x4,2)^3 15dB"
    assert_least_powers(solved(case, rule)[1], OPTIMA[f"{case} {rule} user_powers"])


@pytest.mark.parametrize("rule", ["stream", "user"])
@pytest.mark.parametrize("snr_db", [40, 60, 100])
def test_two_links_reach_the_closed_form(rule, snr_db):
    """1 / SINR is the largest spectral radius of the coupling plus one transmitter's noise."""
    H, design = undesigned(TWO_LINKS, snr_db)
    gains = abs(H[..., 0, 0]) ** 2
    direct = np.diagonal(gains, axis1=1, axis2=2)[:, :, None]
    extended = [(gains * (1 - np.eye(2)) + row / 10 ** (snr_db / 10)) / direct for row in np.eye(2)]
    optimum = 1 / abs(np.linalg.eigvals(extended)).max(axis=(0, 2))
    fair = fs.equalize(H, design, rule=rule)
    assert fair.fairness_converged.all()
    assert_allclose(fs.sinr(H, fair).min(axis=(1, 2)), optimum, rtol=1e-8)


@pytest.mark.parametrize(
    "rule", ["stream", "user", "balance", "target_db=10", "target_rate(bits=3)"]
)
@pytest.mark.parametrize("system", [ONE_CELL, "(2x2,2)^2"])
def test_every_fixed_point_rule_settles_within_the_budget(system, rule):
    H, design = undesigned(system, 60)
    fair = fs.equalize(H, design, rule=rule)
    assert fair.fairness_converged.all()
    spent = fair.powers.sum(axis=(1, 2) if system == ONE_CELL else 2)
    assert (spent <= 1e6 * (1 + 1e-12)).all()
    assert_allclose(fs.equalize(H, fair, rule=rule).powers, fair.powers, rtol=1e-8)


@pytest.mark.parametrize("rule", ["target_db=10", "target_rate(bits=3)"])
def test_users_of_one_transmitter_fall_equally_short_of_a_target(rule):
    H, design = undesigned(ONE_CELL, 60)
    sinr = fs.sinr(H, fs.equalize(H, design, rule=rule))
    assert_allclose(sinr[:, 0], sinr[:, 1], rtol=1e-8)
