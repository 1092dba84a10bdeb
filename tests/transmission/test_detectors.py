"""Bit errors against an exhaustive search and against the textbook formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import fairstream as fs
import reference
from fairstream.transmission.detection import draw_burst
from numerics import (
    ALONE,
    DETECTORS,
    MANY_STREAMS,
    MANY_USERS,
    MODULATIONS,
    SQUARE,
    UNEQUAL,
    UNEQUAL_CELLS,
    assert_mean,
    count_errors,
    designed,
    rebuilt,
)

# BER = Σ weight · Q(multiple · √(scale · SNR)) for Gray-mapped square constellations.
TEXTBOOK = {
    "bpsk": (2, {1: 1}),
    "qpsk": (1, {1: 1}),
    "16qam": (1 / 5, {1: 3 / 4, 3: 2 / 4, 5: -1 / 4}),
    "64qam": (1 / 21, {1: 7 / 12, 3: 6 / 12, 5: -1 / 12, 9: 1 / 12, 13: -1 / 12}),
}
BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6}


def textbook_ber(modulation, snr_db, fading):
    scale, terms = TEXTBOOK[modulation]
    x = np.array(list(terms)) ** 2 * scale * 10 ** (snr_db / 10)
    tails = (1 - np.sqrt(x / (2 + x))) / 2 if fading else norm.sf(np.sqrt(x))
    return tails @ list(terms.values())


def test_the_formulas_give_the_known_values():
    assert textbook_ber("qpsk", 0, fading=False) == pytest.approx(0.15866, abs=5e-6)
    assert textbook_ber("qpsk", 10, fading=False) == pytest.approx(7.827e-4, abs=5e-8)
    assert textbook_ber("qpsk", 10, fading=True) == pytest.approx(0.04356, abs=5e-6)


@pytest.mark.parametrize("fading", [False, True], ids=["awgn", "rayleigh"])
@pytest.mark.parametrize(
    ("modulation", "snr_db"),
    [*((name, 0) for name in BITS), ("qpsk", 10), ("16qam", 15), ("64qam", 20)],
)
def test_one_antenna_matches_the_closed_form(modulation, snr_db, fading):
    H, U0 = fs.draw("(1x1,1)", trials=20_000, seed=1)
    H = H if fading else np.ones_like(H)
    design = fs.beamform(H, U0, algorithm="max_sinr", snr_db=snr_db, stop="iter=1")
    link, ber = {"modulation": modulation, "symbols": 20}, textbook_ber(modulation, snr_db, fading)
    counted = count_errors(H, design, **link, detector="hard", seed=1)
    assert (counted.bits == 20 * BITS[modulation]).all()
    assert_mean(counted.errors / counted.bits, ber)
    assert_mean(counted.expected / counted.bits, ber, rounding=1e-12)
    for detector in DETECTORS:
        assert_array_equal(fs.bit_errors(H, design, **link, detector=detector), counted.errors)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize(
    ("system", "modulation", "interference"),
    [
        *((SQUARE, name, True) for name in MODULATIONS),
        (SQUARE, "qpsk", False),
        (UNEQUAL, "16qam", True),
        (UNEQUAL_CELLS, "16qam", True),
        (UNEQUAL_CELLS, "16qam", False),
        (ALONE, "16qam", True),
        (MANY_STREAMS, "bpsk", True),
        (MANY_USERS, "qpsk", True),
    ],
)
def test_decisions_are_those_of_an_exhaustive_search(system, modulation, interference, detector):
    H, design = designed(system, snr_db=0)
    design = fs.equalize(H, design, rule="rotate")  # so that a user's streams overlap
    burst = draw_burst(design.system, 5, range(len(H)), burst=0, symbols=30)
    link = {"modulation": modulation, "detector": detector, "interference": interference}
    errors = fs.bit_errors(H, design, **link, symbols=30, seed=5)
    assert errors.any() and errors.dtype == np.int64
    assert_array_equal(errors, reference.bit_errors(H, design, *burst, **link))


def test_whitening_copes_with_parallel_receivers():
    H, design = designed()
    design = rebuilt(design, receivers=design.receivers[..., :1] * [1, 1j])
    burst = draw_burst(design.system, 1, range(len(H)), burst=0, symbols=30)
    link = {"modulation": "qpsk", "detector": "ml_whitened"}
    expected = reference.bit_errors(H, design, *burst, **link)
    assert_array_equal(fs.bit_errors(H, design, **link, symbols=30), expected)


def test_long_transmissions_draw_fresh_noise():
    H, design = designed(snr_db=0)
    once, twice = (fs.bit_errors(H, design, symbols=n) for n in (256, 512))
    assert (twice > once).any() and (twice >= once).all() and (twice != 2 * once).any()


@pytest.mark.parametrize("interference", [True, False])
@pytest.mark.parametrize(
    ("system", "modulation"), [*((SQUARE, m) for m in BITS), (UNEQUAL, "16qam")]
)
def test_the_ber_model_is_the_mean_over_the_noise(system, modulation, interference):
    H, design = designed(system)
    sent, _ = draw_burst(design.system, 1, range(len(H)), burst=0, symbols=9)
    link = {"modulation": modulation, "interference": interference}
    assert_allclose(
        count_errors(H, design, **link, detector="hard", symbols=9, seed=1).expected,
        reference.expected_bit_errors(H, design, sent, **link),
        rtol=1e-9,
        atol=1e-13,
    )


def test_the_ber_model_agrees_with_a_long_count_and_varies_less():
    H, design = designed(trials=20_000)
    long, short = (
        count_errors(H, design, modulation="qpsk", detector="hard", symbols=n, seed=1)
        for n in (50, 1)
    )
    assert_mean((long.errors - long.expected).sum(axis=1), 0)
    assert (short.expected.sum(axis=1).var(axis=0) < short.errors.sum(axis=1).var(axis=0)).all()


def test_every_burst_has_new_bits_and_new_noise():
    # Equal channels, so a trial's errors are binomial. Repeated bursts would spread them 8 times
    # as much, and repeated noise alone about 4 times.
    ones, symbols = np.ones((400, 1, 1, 1)), 8 * 256
    design = fs.Design(ones, ones, snr_db=0)
    errors = fs.bit_errors(ones[:, None], design, modulation="bpsk", symbols=symbols)
    rate = norm.sf(np.sqrt(2))
    assert 0.75 < errors.var() / (symbols * rate * (1 - rate)) < 1.3
    first, second = (draw_burst(design.system, 1, range(2), burst, 256) for burst in (0, 1))
    assert (first[0] != second[0]).mean() > 0.9
