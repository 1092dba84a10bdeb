"""Rates, SINRs and leakage: by hand, against the reference, and by their identities."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fairstream as fs
import reference
from numerics import (
    ALONE,
    MANY_STREAMS,
    MANY_USERS,
    RATE_KINDS,
    SINR_KINDS,
    SQUARE,
    UNEQUAL,
    designed,
    rebuilt,
)
from reference.algebra import adjoint, normalised

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=25)
seeds, snrs = st.integers(0, 2**32), st.integers(-30, 40)


def measures(program, H, design):
    return {
        "leakage": program.leakage(H, design),
        **{kind: program.sum_rate(H, design, kind=kind) for kind in RATE_KINDS},
        **{kind: program.sinr(H, design, kind=kind) for kind in SINR_KINDS},
    }


def assert_same(actual, expected):
    for name in expected:
        assert_allclose(actual[name], expected[name], rtol=1e-8, atol=1e-11, err_msg=name)


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def arbitrary(rng, snr_db):
    U, V = normalised(gaussian(rng, 2, 5, 3, 4, 2))
    p = rng.uniform(0.01, 0.5, (5, 3, 2)) * 10 ** (snr_db / 10)
    return gaussian(rng, 5, 3, 3, 4, 4), fs.Design(
        precoders=U, receivers=V, powers=p, snr_db=snr_db
    )


@pytest.mark.parametrize("program", [fs, reference], ids=["kernels", "reference"])
def test_a_case_worked_by_hand(program):
    """Stream 2 of user 1 spills into its sibling, and user 2 adds 1 and 7 to user 1's noise."""
    H = np.zeros((1, 2, 2, 2, 2), complex)
    H[0, 0, 0], H[0, 0, 1], H[0, 1, 1] = [[1, 1j], [0, 2]], np.eye(2), np.eye(2)
    I = np.tile(np.eye(2, dtype=complex), (1, 2, 1, 1))
    design = fs.Design(precoders=I, receivers=I, powers=np.array([[[6, 4], [1, 7.0]]]), snr_db=10)
    shannon = np.log2((12 * 24 - 8 * 8) / (2 * 8) * 2 * 8)
    expected = {
        "leakage": [8],
        "sf_prime": [[[3, 2], [1, 7]]],
        "sf": [[[1, 2], [1, 7]]],
        "gf": [[[5, 2], [1, 7]]],
        "streams": [np.log2(4 * 3 * 2 * 8)],
        "shannon": [shannon],
        "filtered": [shannon],
    }
    assert_same(measures(program, H, design), expected)


@pytest.mark.parametrize("system", [SQUARE, UNEQUAL, ALONE, MANY_STREAMS, MANY_USERS])
def test_metrics_match_the_reference(system):
    H, design = designed(system)
    assert_same(measures(fs, H, design), measures(reference, H, design))


def test_the_filtered_rate_of_parallel_receivers_is_that_of_one():
    H, design = designed()
    first = design.receivers[..., :1]
    twice = rebuilt(design, receivers=first * [1, 1j])
    once = reference.Design(design.precoders, first, design.powers, design.snr_db)
    assert_allclose(fs.sum_rate(H, twice, kind="filtered"), reference.sum_rate(H, once, "filtered"))


@seeded
@given(seeds, snrs)
def test_filters_made_elsewhere_are_measured_right_and_in_order(seed, snr_db):
    H, design = arbitrary(np.random.default_rng(seed), snr_db)
    m = measures(fs, H, design)
    assert_same(m, measures(reference, H, design))
    assert (m["sf"] <= m["sf_prime"]).all() and (m["sf_prime"] <= m["gf"]).all()
    assert (m["filtered"] <= m["shannon"]).all()


@seeded
@given(seeds, snrs)
def test_turning_the_antennas_changes_nothing(seed, snr_db):
    rng = np.random.default_rng(seed)
    H, design = arbitrary(rng, snr_db)
    rx, tx = np.linalg.qr(gaussian(rng, 2, 3, 4, 4)).Q
    turned_H = rx[:, None] @ H @ adjoint(tx)
    turned = rebuilt(design, precoders=tx @ design.precoders, receivers=rx @ design.receivers)
    assert_same(measures(fs, turned_H, turned), measures(fs, H, design))
    options = {"algorithm": "max_sinr", "snr_db": snr_db, "stop": "iter=3"}
    assert_same(
        measures(fs, turned_H, fs.beamform(turned_H, turned.precoders, **options)),
        measures(fs, H, fs.beamform(H, design.precoders, **options)),
    )


@seeded
@given(seeds, snrs, st.sampled_from(["dia", "max_sinr", "gevd", "min_sum_mse", "wmmse"]))
def test_a_stronger_channel_is_a_higher_snr(seed, snr_db, algorithm):
    H, U0 = fs.draw(SQUARE, trials=3, seed=seed)
    loud, near = (
        fs.sum_rate(G, fs.beamform(G, U0, algorithm=algorithm, snr_db=level, stop="iter=3"))
        for G, level in [(H, snr_db), (1000 * H, snr_db - 60)]
    )
    assert_allclose(near, loud, rtol=1e-8)


@seeded
@given(seeds, st.permutations(range(3)))
def test_renumbering_the_users_renumbers_the_sinrs(seed, order):
    H, U0 = fs.draw(SQUARE, trials=3, seed=seed)
    options = {"algorithm": "max_sinr", "snr_db": 10, "stop": "iter=5"}
    G = H[:, order][:, :, order]
    renumbered = fs.sinr(G, fs.beamform(G, U0[:, order], **options))
    assert_allclose(renumbered, fs.sinr(H, fs.beamform(H, U0, **options))[:, order], rtol=1e-8)


@pytest.mark.parametrize("algorithm", ["max_sinr", "gevd_noqr", "min_sum_mse"])
def test_a_sufficient_filter_loses_no_rate(algorithm):
    H, design = designed(algorithm=algorithm)
    assert_allclose(fs.sum_rate(H, design, kind="filtered"), fs.sum_rate(H, design), rtol=1e-9)


def test_wmmse_fills_water_for_a_single_user():
    H, design = designed(ALONE, "wmmse", 0, "iter=3000")
    floors = np.linalg.svd(H[:, 0, 0], compute_uv=False) ** -2
    level = ((1 + floors.cumsum(axis=1)) / [1, 2, 3]).min(axis=1, keepdims=True)
    assert_allclose(design.powers[:, 0], np.maximum(level - floors, 0), atol=1e-6)
