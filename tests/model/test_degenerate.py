"""Dead streams, channels of low rank and extreme SNRs: finite and right, or marked."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fairstream as fs
import reference
from fairstream.plugins.catalogue import modules
from fairstream.transmission.detection import draw_burst
from numerics import (
    DETECTORS,
    RATE_KINDS,
    RULES,
    SEARCHES,
    SINR_KINDS,
    SQUARE,
    assert_identical,
    count_errors,
    designed,
    rebuilt,
    reference_rule,
)

ALGORITHMS = [name for name in modules("algorithm") if name not in ("from_file", "min_power")]
ALGORITHMS += [
    "max_sinr(momentum=true,power=balance)",
    "dia(momentum=true)",
    "wmmse(momentum=true)",
]


def switched_off_by_wmmse():
    return designed(SQUARE, "wmmse", 0, "iter=300")


def switched_off_by_hand():
    """A first stream, a whole user and a whole trial."""
    H, design = designed(snr_db=0)
    powers = design.powers.copy()
    powers[::2, 0, 0], powers[::3, 1], powers[4] = 1e-30, 0, 0
    return H, rebuilt(design, powers=powers)


def without_direct_gain():
    H, design = designed(snr_db=0)
    H = H.copy()
    H[::2, 1, 1] = 0
    return H, design


@pytest.fixture(params=[switched_off_by_wmmse, switched_off_by_hand, without_direct_gain])
def with_dead(request):
    H, design = request.param()
    dead = ~reference.alive(H, design)
    assert dead.any() and not dead.all()
    return H, design, dead


def test_metrics_of_dead_streams(with_dead):
    H, design, dead = with_dead
    for kind in SINR_KINDS:
        assert_array_equal(fs.sinr(H, design, kind=kind) == 0, dead)
        assert_allclose(fs.sinr(H, design, kind=kind), reference.sinr(H, design, kind))
    for kind in RATE_KINDS:
        assert_allclose(fs.sum_rate(H, design, kind=kind), reference.sum_rate(H, design, kind))
    assert_allclose(fs.leakage(H, design), reference.leakage(H, design))


@pytest.mark.parametrize("rule", RULES[1:])
def test_rules_skip_dead_streams(with_dead, rule):
    H, design, dead = with_dead
    fair = fs.equalize(H, design, rule=rule)
    expected = reference_rule(H, design, rule)
    assert_allclose(fair.powers, expected.powers, rtol=1e-6, atol=1e-12)
    assert_allclose(fs.sinr(H, fair), reference.sinr(H, expected), rtol=1e-6)
    assert fair.fairness_converged.all()
    assert_array_equal((fs.sinr(H, fair) == 0).sum(axis=-1), dead.sum(axis=-1))


@pytest.mark.parametrize("detector", DETECTORS)
def test_dead_streams_send_no_bits(with_dead, detector):
    H, design, dead = with_dead
    link = {"modulation": "16qam", "detector": detector}
    counted = count_errors(H, design, **link, symbols=30, seed=1)
    burst = draw_burst(design.system, 1, range(len(H)), burst=0, symbols=30)
    assert_array_equal(counted.bits, np.where(dead, 0, 4 * 30))
    assert_array_equal(counted.errors, reference.bit_errors(H, design, *burst, **link))
    if detector == "hard":
        expected = reference.expected_bit_errors(H, design, burst[0], modulation="16qam")
        assert_allclose(counted.expected, expected)


CHANNELS = {
    "zero": lambda H: 0 * H,
    "rank one": lambda H: H[..., :1] * H[..., :1, :],
    "no cross links": lambda H: H * np.eye(3)[:, :, None, None],
    "no direct links": lambda H: H * (1 - np.eye(3))[:, :, None, None],
    "identity": lambda H: 0 * H + np.eye(4),
    "ordinary": lambda H: H,
}


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_hard_inputs_give_finite_results_or_a_marked_failure(algorithm):
    kinds = np.repeat(list(CHANNELS), 4)
    H, U0 = fs.draw(SQUARE, trials=len(kinds), seed=1)
    for kind, change in CHANNELS.items():
        H[kinds == kind] = change(H[kinds == kind])
    for snr_db in -50, 10, 100:
        design = fs.beamform(H, U0, algorithm=algorithm, snr_db=snr_db, stop="iter=10")
        good = design.converged
        may_fail = (kinds != "ordinary") & (algorithm == "closed_form")  # it inverts channels
        assert not set(kinds[~good & ~may_fail]), snr_db
        for rule in RULES + SEARCHES * (algorithm in ("max_sinr", "wmmse")):
            fair = fs.equalize(H, design, rule=rule)
            values = [fs.sum_rate(H, fair, kind=kind) for kind in RATE_KINDS]
            values += [fs.sinr(H, fair, kind=kind) for kind in SINR_KINDS]
            for value in (*values, fs.leakage(H, fair), fair.powers):
                is_sound = (np.isfinite(value) & (value > -1e-9)).reshape(len(H), -1).all(1)
                assert not set(kinds[good & ~is_sound]), (snr_db, rule)
            assert fair.powers[good].sum(axis=-1).max() <= 10 ** (snr_db / 10) * (1 + 1e-9)
        for detector in DETECTORS:
            assert np.isin(fs.bit_errors(H, design, detector=detector), [0, 1, 2]).all()


@pytest.mark.parametrize(("snr_db", "tolerance"), [(-50, 1e-9), (60, 1e-7), (100, 1e-3)])
@pytest.mark.parametrize("algorithm", ["dia", "max_sinr", "gevd", "min_sum_mse"])
def test_rates_stay_accurate_at_extreme_snrs(algorithm, snr_db, tolerance):
    """B has a condition number of about P, so each step loses about 1e-16 P."""
    H, U0 = fs.draw(SQUARE, trials=9, seed=1)
    options = {"algorithm": algorithm, "snr_db": snr_db, "stop": "iter=5"}
    expected = reference.sum_rate(H, reference.beamform(H, U0, **options))
    assert_allclose(fs.sum_rate(H, fs.beamform(H, U0, **options)), expected, rtol=tolerance)


# A stop belongs to the loop that all share, and each costs a kernel. So only these try a second.
FAMILIES = "max_sinr", "dia", "wmmse", "wmmse(momentum=true)", "proportional", "cca", "gauss_newton"


@pytest.mark.parametrize(
    ("algorithm", "stop"),
    [*((name, "iter=10") for name in ALGORITHMS), *((name, "rate=1e-3") for name in FAMILIES)],
)
def test_a_trial_that_overflows_is_marked_and_spoils_no_other(algorithm, stop):
    H, U0 = fs.draw(SQUARE, trials=9, seed=1)
    options = {"algorithm": algorithm, "snr_db": 10, "stop": stop}
    H[0] *= 1e200
    design = fs.beamform(H, U0, **options)
    assert not design.converged[0] and np.isnan(fs.sum_rate(H, design)[0])
    others = fs.beamform(H[1:], U0[1:], **options, first_trial=1)
    assert_identical(others, design, slice(1, None), ["iterations", "converged"])
    for rule in RULES + SEARCHES * (algorithm == "max_sinr"):
        fair = fs.equalize(H, design, rule=rule)
        assert np.isnan(fs.sum_rate(H, fair)[0])
        assert_identical(fs.equalize(H[1:], others, rule=rule), fair, slice(1, None))
    assert (
        not count_errors(H, design, modulation="qpsk", detector="ml", symbols=1, seed=1)
        .bits[0]
        .any()
    )


@pytest.mark.parametrize("rule", ["balance", "stream", "dpca"])
def test_a_gain_made_by_single_precision_takes_no_power_from_the_other_stream(rule):
    left, right = fs.draw("(2x2,2)", 1)[1][0, 0], fs.draw("(2x2,2)", 1, seed=2)[1][0, 0]
    H = (left * [1, 0] @ right.conj().T).astype(np.complex64)[None, None, None]
    design = fs.Design(right[None, None], left[None, None], snr_db=10)
    sinr = fs.sinr(H, fs.equalize(H, design, rule=rule))[0, 0]
    assert sinr[0] == pytest.approx(5 if rule == "dpca" else 10, rel=1e-5) and sinr[1] == 0
