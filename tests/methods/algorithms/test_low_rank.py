"""More streams than the channel's rank, and users whose channels are parallel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fairstream as fs
import reference
from numerics import CELLS, SQUARE, terms_of

BASE_STATION = "(4x(1,1)^4)^1"
ONE_SHOT = "eigen", "zf", "rzf", "slnr"
FILTERS = "dia", "max_sinr", "max_sinr_modified", "gevd", "gevd_noqr", "sdp", "hybrid"


def rank_one(kind, system=SQUARE, trials=11):
    H, U0 = fs.draw(system, trials)
    if kind == "keyholes":
        return H[..., :1] * H[..., 1:2, :], U0
    return fs.draw(system, trials, channel={kind: 1})


def measures(H, U0, algorithm):
    design = fs.beamform(H, U0, algorithm=algorithm, snr_db=20, stop="iter=10")
    assert design.converged.all()
    values = fs.user_rates(H, design), fs.sinr(H, design), fs.leakage(H, design), design.powers
    return np.log1p(np.hstack([each.reshape(len(H), -1) for each in values]))


@pytest.mark.parametrize("kind", ["keyholes", "tx_correlation", "rx_correlation"])
@pytest.mark.parametrize("algorithm", [*ONE_SHOT, *FILTERS, "rci", "waterfilling", "gauss_newton"])
def test_rounding_of_the_channel_changes_little(algorithm, kind):
    H, U0 = rank_one(kind)
    last_bit = 1 + 2e-16 * np.random.default_rng(0).integers(-1, 2, H.shape)
    for rounded in H * last_bit, H.astype(np.complex64):
        assert_allclose(measures(rounded, U0, algorithm), measures(H, U0, algorithm), atol=1e-2)


@pytest.mark.parametrize(
    ("system", "algorithm"),
    [*((SQUARE, name) for name in ONE_SHOT + FILTERS), *((CELLS, name) for name in ONE_SHOT)],
)
def test_low_rank_against_the_reference(system, algorithm):
    H, U0 = rank_one("keyholes", system)
    options = {"algorithm": algorithm, "snr_db": 10, "stop": "iter=5"}
    design = fs.beamform(H, U0, system=system, **options)
    expected = reference.beamform(H, U0, **terms_of(system), **options)
    assert_allclose(design.powers, expected.powers, atol=1e-9)
    assert_allclose(fs.user_rates(H, design), reference.user_rates(H, expected), atol=1e-6)


@pytest.mark.parametrize("algorithm", [*ONE_SHOT, *FILTERS[1:], "rci", "cca"])
def test_a_stream_beyond_the_rank_is_switched_off(algorithm):
    """Without cross links, the one stream that is left has the channel's whole gain."""
    H, U0 = rank_one("keyholes")
    H = (H * np.eye(3)[:, :, None, None]).astype(np.complex64)
    design = fs.beamform(H, U0, algorithm=algorithm, snr_db=10, stop="iter=3")
    assert_array_equal(design.powers[..., 1], 0)
    assert_allclose(np.linalg.norm(design.precoders, axis=2), 1)
    gains = (abs(H) ** 2).sum((2, 3, 4))
    assert_allclose(fs.sinr(H, design)[..., 0], design.powers[..., 0] * gains, rtol=1e-5)
    if algorithm == "cca":
        assert_allclose(fs.sinr(H, design)[..., 0].min(1), 10 * gains.min(1), rtol=1e-5)
    else:
        assert_allclose(design.powers[..., 0], 5)


@pytest.mark.parametrize("stop", ["stream_rate=0.1", "best(iter=20)"])
def test_rounding_decides_no_restart_and_no_tie(stop):
    H, U0 = fs.draw(SQUARE, 11, channel={"tx_correlation": 1, "rician_k": 3})
    options = {"algorithm": "dia(momentum=true)", "snr_db": 20, "stop": stop}
    rates = (fs.user_rates(H, fs.beamform(X, U0, **options)) for X in (H, H * (1 + 2e-16)))
    assert_allclose(*rates, atol=1e-6)


def test_closed_form_fails_where_a_channel_is_singular_within_rounding():
    H, U0 = fs.draw(SQUARE, 4)
    H[1:, 0, 1] = rank_one("keyholes", trials=3)[0][:, 0, 1].astype(np.complex64)
    design = fs.beamform(H, U0, algorithm="closed_form", snr_db=10)
    assert_array_equal(design.converged, [True, False, False, False])


def parallel_users(factor):
    H, U0 = fs.draw(BASE_STATION, 40)
    H[:, 1] = factor * H[:, 0]
    return H, U0


def test_zf_sends_nothing_to_parallel_users():
    H, U0 = parallel_users(0.7)
    design = fs.beamform(H.astype(np.complex64), U0, algorithm="zf", snr_db=20, system=BASE_STATION)
    assert_array_equal(design.powers[..., 0], np.tile([0, 0, 25, 25], (40, 1)))


@pytest.mark.parametrize("factor", [0.7, 1])
def test_wmmse_from_zf_serves_one_of_two_parallel_users(factor):
    H, U0 = parallel_users(factor)
    inverse = np.linalg.pinv(H[:, [0, 2, 3], 0, 0])
    without_one = np.log2(1 + 100 / 3 / (abs(inverse) ** 2).sum(1)).sum(1)
    options = {"snr_db": 20, "stop": "rate=1e-6", "system": BASE_STATION}
    design = fs.beamform(H, U0, algorithm="wmmse(start=zf)", **options)
    assert fs.sum_rate(H, design).mean() > without_one.mean()


@pytest.mark.parametrize("algorithm", ["wmmse", "min_sum_mse", "proportional"])
def test_the_start_of_parallel_users_against_the_reference(algorithm):
    H, U0 = parallel_users(0.7)
    options = {"snr_db": 10, "stop": "iter=3"}
    design = fs.beamform(H, U0, algorithm=f"{algorithm}(start=zf)", system=BASE_STATION, **options)
    options |= terms_of(BASE_STATION) | {"algorithm": algorithm, "values": {"start": "zf"}}
    expected = reference.user_rates(H, reference.beamform(H, U0, **options))
    assert_allclose(fs.user_rates(H, design), expected, atol=1e-7)
    assert expected[:, 0].min() > 1e-3
