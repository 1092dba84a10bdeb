"""A trial's result depends on that trial alone, to the last bit."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fairstream as fs
from fairstream.model.system import System
from numerics import (
    ARRAYS,
    DETECTORS,
    RATE_KINDS,
    RULES,
    SEARCHES,
    SQUARE,
    UNEQUAL,
    assert_identical,
    assert_mean,
    designed,
    rebuilt,
)

# Alone, in other lanes, and among other neighbours.
SELECTIONS = [[5], [18, 3, 9], list(range(20))[::-1], [7] * 9]


def uneven_inputs():
    """Trials of very different strength, so that their inner loops end at different times."""
    H, U0 = fs.draw(SQUARE, trials=21, seed=3)
    return H * np.geomspace(0.03, 30, 21).reshape(-1, 1, 1, 1, 1), U0


@pytest.mark.parametrize("stop", ["iter=20", "rate=1e-3"])
@pytest.mark.parametrize(
    "algorithm",
    [
        *("dia", "max_sinr", "gevd", "min_sum_mse", "wmmse", "closed_form", "gauss_newton"),
        *("sdp", "cca", "min_max_mse", "proportional", "waterfilling", "max_sinr(power=balance)"),
        *(f"{name}(momentum=true)" for name in ("dia", "max_sinr", "wmmse")),
    ],
)
def test_beamforming(algorithm, stop):
    H, U0 = uneven_inputs()
    options = {"algorithm": algorithm, "snr_db": 10, "stop": stop, "max_iterations": 100}
    whole = fs.beamform(H, U0, **options)
    for t in SELECTIONS:
        assert_identical(fs.beamform(H[t], U0[t], **options), whole, t, ["iterations", "converged"])


@pytest.mark.parametrize("rule", RULES[1:] + SEARCHES)
def test_rules_and_metrics(rule):
    H, U0 = uneven_inputs()
    design = fs.beamform(H, U0, algorithm="max_sinr", snr_db=10, stop="iter=16")
    whole = fs.equalize(H, design, rule=rule)
    for t in SELECTIONS:
        start = rebuilt(design, **{name: getattr(design, name)[t] for name in ARRAYS})
        part = fs.equalize(H[t], start, rule=rule)
        assert_identical(part, whole, t, ["fairness_rounds", "fairness_converged"])
        assert_array_equal(fs.sinr(H[t], part), fs.sinr(H, whole)[t])
        for kind in RATE_KINDS:
            assert_array_equal(
                fs.sum_rate(H[t], part, kind=kind), fs.sum_rate(H, whole, kind=kind)[t]
            )


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("symbols", [3, 300])
def test_more_trials_extend_the_bit_errors(detector, symbols):
    link = {"detector": detector, "symbols": symbols}
    few, many = (fs.bit_errors(*designed(snr_db=0, trials=n), **link) for n in (3, 300))
    assert_array_equal(few, many[:3])


@pytest.mark.parametrize("system", [SQUARE, UNEQUAL])
def test_inputs_depend_on_the_seed_and_the_index(system):
    H, U0 = fs.draw(system, trials=3000, seed=1)
    for trials in range(1), range(5, 12), range(1000, 2900):
        part, starts = fs.draw(system, trials=trials, seed=1, starts=3)
        assert_array_equal(part, H[trials])
        assert_array_equal(starts[0], U0[trials])
        assert not np.allclose(starts[1], starts[0])
    assert len(np.unique(H[:, 0, 0, 0, 0])) == len(H)
    assert not np.allclose(fs.draw(system, trials=3, seed=2)[0], H[:3])


def test_inputs_are_circular_gaussian_orthonormal_and_padded_with_zeros():
    H, U0 = fs.draw(UNEQUAL, trials=5000, seed=1)
    system = System.parse(UNEQUAL)
    assert not H[:, ~system.channel_mask].any() and not U0[:, ~system.precoder_mask].any()
    h = H[:, system.channel_mask]
    for moment, value in (h, 0), (h**2, 0), (abs(h) ** 2, 1), (abs(h) ** 4, 2):
        assert_mean(moment.mean(axis=1), value)
    overlap = U0.conj().swapaxes(-1, -2) @ U0
    assert abs(overlap - np.eye(2) * system.stream_mask[:, None]).max() < 1e-12


@pytest.mark.parametrize("algorithm", ["wmmse", "min_sum_mse"])
def test_receivers_made_only_at_the_end_are_those_made_in_every_iteration(algorithm):
    """A stop on the leakage needs them every time. Some trials overflow on the way."""
    H, U0 = fs.draw("(4x4,2)^3", 9)
    H *= np.array([1, 1, 1e200, 1, 1, 1e75, 1, 1e140, 1])[:, None, None, None, None]
    options = {"algorithm": algorithm, "snr_db": 20, "max_iterations": 9}
    lazy = fs.beamform(H, U0, stop="iter=9", **options)
    eager = fs.beamform(H, U0, stop="leakage=0", **options)
    ordinary = abs(H).max((1, 2, 3, 4)) < 100
    assert_array_equal(lazy.receivers[ordinary], eager.receivers[ordinary])
    has_failed = np.isnan(lazy.receivers).any((1, 2, 3))
    assert has_failed[2] and (lazy.converged == ~has_failed).all()
    assert_array_equal(lazy.iterations[has_failed], eager.iterations[has_failed])
    for trial in range(9):
        alone = fs.beamform(H[[trial]], U0[[trial]], stop="iter=9", **options)
        assert_array_equal(alone.receivers[0], lazy.receivers[trial])
