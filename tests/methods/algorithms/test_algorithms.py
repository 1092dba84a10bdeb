"""Every algorithm and stop against the NumPy reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fairstream as fs
import reference
from numerics import (
    ALONE,
    MANY_STREAMS,
    MANY_USERS,
    SQUARE,
    UNEQUAL,
    assert_positive_mean,
    assert_same_design,
    designed,
    terms_of,
)


def both(system, trials=11, starts=None, **options):
    H, U0 = fs.draw(system, trials=trials, seed=2, starts=starts)
    return (
        fs.beamform(H, U0, system=system, **options),
        reference.beamform(H, U0, **terms_of(system), **options),
    )


@pytest.mark.parametrize(
    ("system", "algorithm"),
    [
        *((SQUARE, name) for name in ("dia", "max_sinr", "gevd", "min_sum_mse", "wmmse")),
        *((system, "wmmse") for system in ("(1x1,1)^10", "(16x2,2)^3", "(12x(1,1)^8)^1")),
        ("(1x(1,1)^3)^2", "wmmse"),
        *(
            (system, name)
            for system in (ALONE, MANY_STREAMS, MANY_USERS)
            for name in ("dia", "max_sinr", "gevd", "wmmse")
        ),
        ("(16x16,4)^6", "max_sinr"),
    ],
)
def test_filters_and_powers_match_the_reference(system, algorithm):
    for snr_db, n in (10, 0), (0, 1), (10, 12), (30, 3):
        design, expected = both(system, algorithm=algorithm, snr_db=snr_db, stop=f"iter={n}")
        assert_same_design(design, expected)
        assert (design.iterations == n).all() and design.converged.all()


@pytest.mark.parametrize("trials", [1, 7, 8, 9, 17])
@pytest.mark.parametrize("stop", ["iter=5", "rate=1e-2"])
def test_any_number_of_trials(trials, stop):
    assert_same_design(*both(SQUARE, trials, algorithm="max_sinr", snr_db=10, stop=stop))


@pytest.mark.parametrize(
    ("system", "algorithm", "stop"),
    [
        *((SQUARE, name, "rate=1e-6") for name in ("dia", "max_sinr", "gevd", "min_sum_mse")),
        (SQUARE, "wmmse", "rate=1e-4"),
        (SQUARE, "max_sinr", "sinr=1e-4"),
        (SQUARE, "min_sum_mse", "sinr=1e-2"),
        (SQUARE, "dia", "leakage=1e-4"),
        (UNEQUAL, "max_sinr", "rate=1e-6"),
        (MANY_USERS, "max_sinr", "rate=1e-6"),
    ],
)
def test_stops_at_the_same_iteration_as_the_reference(system, algorithm, stop):
    design, expected = both(system, algorithm=algorithm, snr_db=10, stop=stop, max_iterations=1000)
    assert len(set(expected.iterations)) > 1
    assert_array_equal(design.iterations, expected.iterations)
    assert_array_equal(design.converged, expected.converged)
    assert_same_design(design, expected, 1e-6)


def test_a_trial_at_the_cap_is_kept_and_marked():
    options = {"algorithm": "max_sinr", "snr_db": 10, "stop": "rate=1e-6"}
    needed = both(SQUARE, **options)[1].iterations
    cap = int(np.median(needed))  # one trial stops exactly there, and has converged
    design, expected = both(SQUARE, **options, max_iterations=cap)
    assert_array_equal(design.converged, needed <= cap)
    assert_array_equal(design.iterations, np.minimum(needed, cap))
    assert_same_design(design, expected)


def test_a_loose_stop_still_takes_one_iteration():
    assert (designed(stop="rate=1000")[1].iterations == 1).all()


def test_the_best_of_several_starts_is_kept():
    options = {"algorithm": "max_sinr", "snr_db": 20, "stop": "rate=1e-2"}
    design, expected = both(SQUARE, starts=3, **options)
    assert_same_design(design, expected)
    assert_array_equal(design.iterations, expected.iterations)
    assert not np.allclose(design.precoders, both(SQUARE, **options)[0].precoders)


def test_the_tie_rule_lets_dia_settle_once_aligned():
    H, aligned = designed(algorithm="closed_form", stop="iter=1")
    options = {"algorithm": "dia", "snr_db": 10}
    designs = [fs.beamform(H, aligned.precoders, **options, stop=f"iter={n}") for n in (3, 4)]
    assert_allclose(*(fs.sinr(H, design) for design in designs), rtol=1e-6)
    expected = reference.beamform(H, aligned.precoders, **options, stop="iter=3")
    assert_same_design(designs[0], expected)


@pytest.mark.parametrize("snr_db", [0, 10, 30])
def test_wmmse_never_lowers_the_sum_rate(snr_db):
    runs = (designed(SQUARE, "wmmse", snr_db, f"iter={n}", 40) for n in range(60))
    assert np.diff([fs.sum_rate(*run) for run in runs], axis=0).min() > -1e-9


@pytest.mark.parametrize("snr_db", [0, 10])
def test_wmmse_beats_max_sinr_and_switches_streams_off(snr_db):
    ours, theirs = (designed(SQUARE, a, snr_db, "rate=1e-6", 200) for a in ("wmmse", "max_sinr"))
    assert_positive_mean(fs.sum_rate(*ours) - fs.sum_rate(*theirs))
    assert (fs.sinr(*ours) == 0).any()


@pytest.mark.parametrize("algorithm", ["gevd", "gevd_noqr", "sdp", "hybrid"])
def test_balancing_within_the_iterations_keeps_the_order_of_sorted_filters(algorithm):
    """Without cross links, the streams take the two strongest modes, with equal SINRs."""
    H, U0 = fs.draw(SQUARE, 11)
    options = {"algorithm": f"{algorithm}(power=balance)", "snr_db": 10}
    alone = H * np.eye(3)[:, :, None, None]
    gains = np.linalg.svdvals(alone.sum(2))[..., :2] ** 2
    design = fs.beamform(alone, U0, stop="iter=300", **options)
    assert_allclose(fs.sinr(alone, design), (10 / (1 / gains).sum(2))[..., None].repeat(2, 2), 1e-4)

    design = fs.beamform(H, U0, stop="rate=0.1", **options)
    options |= {"algorithm": algorithm, "values": {"power": "balance"}}
    assert_same_design(design, reference.beamform(H, U0, stop="rate=0.1", **options), 1e-6)
