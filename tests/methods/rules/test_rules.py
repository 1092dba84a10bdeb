"""Each fairness rule against the reference, and against its promise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fairstream as fs
import reference
from numerics import (
    ALONE,
    MANY_STREAMS,
    MANY_USERS,
    RULES,
    SINR_KINDS,
    SQUARE,
    assert_identical,
    assert_positive_mean,
    assert_same_design,
    designed,
    rebuilt,
    reference_rule,
    spread,
)

P = 10


def ruled(rule, **options):
    H, design = designed(trials=300, **options)
    fair = fs.equalize(H, design, rule=rule)
    return H, fair, reference.sinr(H, fair), fair.powers.sum(axis=-1)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("system", [ALONE, MANY_STREAMS, MANY_USERS])
def test_rules_match_the_reference(system, rule):
    H, design = designed(system, trials=2 if system == MANY_STREAMS else 9)  # a slow reference
    before = rebuilt(design, powers=design.powers.copy(), precoders=design.precoders.copy())
    fair, expected = fs.equalize(H, design, rule=rule), reference_rule(H, design, rule)
    assert_same_design(fair, expected, 1e-7)
    assert_identical(design, before, ...)
    assert_array_equal(fair.iterations, design.iterations)
    if rule == "dpca":
        assert_array_equal(fair.fairness_rounds, expected.fairness_rounds)
        assert_array_equal(fair.fairness_converged, expected.fairness_converged)


@pytest.mark.parametrize("snr_db", [0, 10, 30, 60])
def test_dpca_equalises_within_budget_or_says_that_it_did_not(snr_db):
    _, fair, sinr, spent = ruled("dpca", snr_db=snr_db)
    gap = 2 * abs(sinr[..., 0] - sinr[..., 1]).sum(axis=1)
    allowed = np.maximum(1e-6, 1e-12 * sinr.max(axis=(1, 2)))
    assert (gap <= 1.01 * allowed)[fair.fairness_converged].all()
    assert (spent <= 10 ** (snr_db / 10) * (1 + 1e-12)).all() and (fair.powers >= 0).all()
    assert fair.fairness_converged.all()


@pytest.mark.parametrize(
    ("system", "algorithm", "snr_db"), [("(2x2,2)^2", "max_sinr", 30), (SQUARE, "gevd", 40)]
)
def test_dpca_converges_under_strong_interference_to_the_papers_sinrs(system, algorithm, snr_db):
    H, U0 = fs.draw(system, 300)
    design = fs.beamform(H, U0, algorithm=algorithm, snr_db=snr_db, stop="iter=16")
    fair = fs.equalize(H, design, rule="dpca")
    sinr = reference.sinr(H, fair)
    assert fair.fairness_converged.all()
    assert 2 * np.ptp(sinr, axis=2).sum(1).max() <= 1.01e-6
    assert fair.powers.sum(-1).max() <= 10 ** (snr_db / 10) * (1 + 1e-12)
    literal = fs.equalize(H, design, rule="dpca(literal=true)")
    # Apart from the trials that converge although a round was cut short, which may be astray.
    gaps = abs(sinr / reference.sinr(H, literal) - 1).max((1, 2))
    assert np.percentile(gaps[literal.fairness_converged], 80) < 1e-4


def test_the_literal_dpca_can_repeat_a_round_for_ever():
    H, U0 = fs.draw(SQUARE, 200)
    design = fs.beamform(H, U0, algorithm="max_sinr", snr_db=0, stop="iter=16")
    literal = fs.equalize(H, design, rule="dpca(literal=true)")
    stuck = np.flatnonzero(~literal.fairness_converged)[:1]
    assert len(stuck) and fs.equalize(H, design, rule="dpca").fairness_converged.all()
    alone = fs.Design(design.precoders[stuck], design.receivers[stuck], snr_db=0)
    expected = reference_rule(H[stuck], alone, "dpca(literal=true)")
    assert not expected.fairness_converged.any()
    assert_allclose(literal.powers[stuck], expected.powers, rtol=1e-6)


def test_balance_equalises_with_the_whole_budget_and_beats_dpca():
    H, fair, sinr, spent = ruled("balance")
    assert fair.fairness_converged.all() and spread(sinr).max() < 1e-6
    assert_allclose(spent, P, rtol=1e-12)
    assert_positive_mean(fs.sum_rate(H, fair) - fs.sum_rate(*ruled("dpca")[:2]))


def test_stream_gives_all_streams_one_sinr():
    _, fair, sinr, spent = ruled("stream")
    assert fair.fairness_converged.all() and spread(sinr.reshape(-1, 6)).max() < 1e-6
    assert_allclose(spent.max(axis=1), P, rtol=1e-12)


def test_user_gives_all_users_one_sum_and_keeps_their_split():
    _, fair, sinr, spent = ruled("user", algorithm="min_sum_mse")
    assert fair.fairness_converged.all() and spread(sinr.sum(axis=-1)).max() < 1e-6
    assert_allclose(spent.max(axis=1), P, rtol=1e-12)
    before = ruled("none", algorithm="min_sum_mse")[1].powers
    assert_allclose(fair.powers / spent[..., None], before / before.sum(axis=-1, keepdims=True))


def test_a_user_meets_the_target_or_spends_everything():
    _, fair, sinr, spent = ruled("target_db=10")
    met = fair.target_met
    assert met.any() and not met.all()
    assert_allclose(sinr.mean(axis=-1)[met], 10, rtol=1e-6)
    assert (sinr.mean(axis=-1)[~met] < 10).all() and spent.max() <= P * (1 + 1e-12)
    assert_allclose(spent[~met], P, rtol=1e-12)


@pytest.mark.parametrize(
    ("system", "algorithm"),
    [
        *((SQUARE, a) for a in ("dia", "max_sinr", "gevd", "gevd_noqr", "min_sum_mse", "slnr")),
        (SQUARE, "closed_form"),
        (SQUARE, "gauss_newton"),
        (ALONE, "max_sinr"),
        (MANY_STREAMS, "max_sinr"),
    ],
)
def test_rotate_equalises_every_kind_of_sinr_at_no_cost_in_rate(system, algorithm):
    H, design = designed(system, algorithm, snr_db=20)
    fair = fs.equalize(H, design, rule="rotate")
    assert_allclose(fs.sum_rate(H, fair), fs.sum_rate(H, design), rtol=0, atol=1e-9)
    for kind in SINR_KINDS:
        assert spread(fs.sinr(H, fair, kind=kind)).max() < 1e-9
