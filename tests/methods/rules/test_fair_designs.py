"""Each design that the paper names is best at its own aim, on the same channels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fairstream as fs
import reference
from numerics import (
    CELLS,
    SQUARE,
    UNEQUAL,
    assert_mean,
    assert_positive_mean,
    designed,
    spread,
)
from reference.algebra import adjoint, gram
from reference.metrics import hear

RIVALS = "max_sinr", "wmmse", "min_sum_mse", "cca", "min_max_mse", "proportional"


def finished(algorithm, stop="iter=300"):
    return designed(SQUARE, algorithm, 10, stop, 200)


def least_sinr(H, design):
    return reference.sinr(H, design, "sf").min((1, 2))


def largest_mse(H, design):
    mmse = fs.Design.of(H, design.F, snr_db=10)
    return (1 / (1 + reference.sinr(H, mmse, "sf"))).mean(-1).max(-1)


def log_rates(H, design):
    return np.log(reference.user_rates(H, design)).sum(1)


@pytest.mark.parametrize(
    ("algorithm", "aim"),
    [
        ("cca", least_sinr),
        ("min_max_mse", lambda *run: -largest_mse(*run)),
        ("proportional", log_rates),
    ],
)
def test_best_at_its_own_aim(algorithm, aim):
    for rival in set(RIVALS) - {algorithm}:
        lead = aim(*finished(algorithm)) - aim(*finished(rival))
        # An MSE is 1 / (1 + SINR), so with all streams even these two have one optimum.
        is_tie = (algorithm, rival) == ("min_max_mse", "cca")
        assert_mean(lead, 0) if is_tie else assert_positive_mean(lead)


@pytest.mark.parametrize(("system", "snr_db"), [("(1x1,1)^10", 20), ("(4x(1,1)^6)^2", 10)])
def test_reweighting_settles_where_interference_dominates(system, snr_db):
    """Without caution, both switch users off here."""

    def ended(algorithm):
        return designed(system, algorithm, snr_db, "iter=500")

    assert_allclose(least_sinr(*ended("min_max_mse")), least_sinr(*ended("cca")), rtol=1e-3)
    for rival in "random", "cca", "max_sinr":
        assert (log_rates(*ended("proportional")) > log_rates(*ended(rival))).all()


def test_sdp_has_the_best_trace_quotient_in_every_link():
    def quotient(algorithm):
        H, design = finished(algorithm, "iter=0")
        heard, V = hear(H, design, design.F), design.receivers
        signal, noise = (
            np.linalg.trace(adjoint(V) @ X @ V).real for X in (gram(heard.own), heard.B)
        )
        return signal / noise

    for rival in "gevd", "max_sinr", "max_sinr_modified", "dia":
        assert (quotient("sdp") >= quotient(rival)).all()


@pytest.mark.parametrize(
    ("algorithm", "n", "rate"),
    [
        ("cca", 100, 21.0),
        ("min_max_mse", 300, 21.2),
        ("proportional", 300, 22.6),
        ("max_sinr(power=balance)", 100, 20.9),
        ("sdp", 50, 20.4),
    ],
)
def test_sum_rates_of_a_separate_model(algorithm, n, rate):
    assert_mean(fs.sum_rate(*finished(algorithm, f"iter={n}")), rate, 0.05)


@pytest.mark.parametrize("system", [SQUARE, CELLS])
def test_cca_rises_and_ends_with_sinrs_in_the_ratio_of_the_weights(system):
    (H, U0), weights = fs.draw(system, trials=11), [1, 2, 3, 1][: 3 if system == SQUARE else 4]
    options = {"algorithm": "cca", "snr_db": 10, "system": system, "weights": weights}
    designs = (fs.beamform(H, U0, **options, stop=f"iter={n}") for n in (*range(8), 1000))
    ratios = np.array([reference.sinr(H, x, "sf") / np.c_[weights] for x in designs])
    assert np.diff(ratios.min((2, 3)), axis=0).min() > -1e-9
    assert spread(ratios[-1].reshape(len(H), -1)).max() < 1e-3


def test_cca_of_two_users_and_one_transmitter_has_a_closed_form():
    """On parallel channels, only the powers matter: SINR = P / (P + 1/g1 + 1/g2)."""
    H, U0 = fs.draw(system := "(2x(1,1)^2)^1", trials=11)
    H[:, 1] = H[:, 0] * np.linspace(0.1, 3, 11)[:, None, None, None]
    design = fs.beamform(H, U0, algorithm="cca", snr_db=10, stop="iter=1", system=system)
    floors = (1 / (abs(H) ** 2).sum((2, 3, 4))).sum(1)
    assert_allclose(least_sinr(H, design), 10 / (10 + floors), rtol=1e-5)


@pytest.mark.parametrize("system", [SQUARE, UNEQUAL])
def test_the_rule_cca_goes_beyond_the_first_round_of_the_reference(system):
    H, design = designed(system, trials=3)
    live = design.system.stream_mask
    targets = reference.sinr(H, design, "sf").sum(-1, keepdims=True) / live.sum(-1, keepdims=True)
    fair, first = fs.equalize(H, design, rule="cca"), reference.equalize(H, design, "cca", rounds=1)
    ratios, before = ((reference.sinr(H, x, "sf") / targets)[:, live] for x in (fair, first))
    assert fair.fairness_converged.all() and spread(ratios).max() < 1e-3
    assert (ratios.min(1) > before.min(1)).all()


def after(rule):
    H, design = finished("max_sinr", "iter=16")
    fair = fs.equalize(H, design, rule=rule)
    assert fair.fairness_converged.all() and fair.powers.sum(-1).max() <= 10 * (1 + 1e-12)
    return reference.sinr(H, fair)


@pytest.mark.parametrize("offset", [0, 2])
def test_alpf_keeps_its_offset_and_never_loses_to_dpca(offset):
    sinr = after(f"alpf(offset={offset})")
    assert (sinr.max(-1) <= (sinr.min(-1) + offset) * (1 + 1e-6)).all()
    gain = np.log2((1 + sinr) / (1 + after("dpca"))).sum((1, 2))
    assert gain.min() > -1e-12
    assert_positive_mean(gain)


def test_max_sum_sinr_lets_no_stream_fall():
    sinr, floors = after("max_sum_sinr"), after("dpca")
    assert (sinr >= floors * (1 - 1e-6)).all()
    assert (sinr.sum((1, 2)) >= floors.sum((1, 2)) * (1 - 1e-12)).all()


def test_dpca_in_turn_ends_where_dpca_does():
    assert_allclose(after("dpca(updates=in_turn)"), after("dpca"), rtol=1e-6)


def test_a_user_meets_its_target_rate_exactly_or_spends_everything():
    H, design = finished("max_sinr", "iter=16")
    fair = fs.equalize(H, design, rule="target_rate(bits=7)")
    rates, met = reference.user_rates(H, fair), fair.target_met
    assert met.any() and not met.all() and (rates[~met] < 7).all()
    assert_allclose(rates[met], 7, rtol=0, atol=1e-6)
    assert_allclose(fair.powers.sum(-1)[~met], 10, rtol=1e-12)


def test_balancing_within_the_iteration_beats_balancing_after_it():
    H, joint = finished("max_sinr(power=balance)", "iter=100")
    assert spread(reference.sinr(H, joint)).max() < 1e-6
    later = fs.equalize(*finished("max_sinr", "iter=100"), rule="balance")
    assert_positive_mean(fs.sum_rate(H, joint) - fs.sum_rate(H, later))


@pytest.mark.parametrize("name", ["max_sinr", "dia", "wmmse"])
def test_momentum_takes_a_quarter_of_the_iterations_or_fewer(name):
    plain, fast = (
        designed(SQUARE, x, 30, "rate=1e-6", 64) for x in (name, f"{name}(momentum=true)")
    )
    assert fast[1].converged.all()
    assert fast[1].iterations.mean() <= plain[1].iterations.mean() / 4
    assert fs.sum_rate(*fast).mean() >= 0.995 * fs.sum_rate(*plain).mean()


def test_momentum_does_not_circle_for_ever():
    assert designed(SQUARE, "max_sinr(momentum=true)", 10, "rate=1e-6", 6000)[1].converged.all()


@pytest.mark.parametrize("algorithm", ["dia", "gevd"])
def test_dpca_harms_where_filters_are_not_paired_with_streams(algorithm):
    """Turning V within its own span changes no ML decision, only what dpca takes for an SINR."""
    H, design = designed(SQUARE, algorithm, 40, "iter=16", 1000)
    left, _, right = np.linalg.svd(
        adjoint(design.receivers) @ hear(H, design, design.precoders).own
    )
    paired = fs.Design(design.precoders, design.receivers @ left @ right, snr_db=40)

    def errors(design, rule):
        return fs.bit_errors(H, fs.equalize(H, design, rule=rule), symbols=10).sum((1, 2))

    assert (errors(design, "none") == errors(paired, "none")).all()
    assert_positive_mean(errors(design, "dpca") - 10 * errors(design, "none"))
    assert_positive_mean(errors(design, "dpca") - 10 * errors(paired, "dpca"))


def test_the_rule_cca_parts_a_users_parallel_streams():
    H, U0 = fs.draw("(4x4,2)^3", 4)
    parallel = fs.Design.of(H, U0[..., [0, 0]] * 500**0.5, snr_db=30)
    assert fs.sinr(H, parallel, kind="sf").max() < 1
    assert fs.sinr(H, fs.equalize(H, parallel, rule="cca"), kind="sf").min() > 10


def test_equally_strong_modes_are_left_as_they_are():
    H, U0 = fs.draw("(4x2,2)^1", 20)
    equal = fs.equalize(H, fs.beamform(H, U0, algorithm="eigen", snr_db=0), rule="balance")
    assert_allclose(fs.equalize(H, equal, rule="modes").F, equal.F, atol=1e-12)
