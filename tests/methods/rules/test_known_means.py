"""Means on (4x4,2)^3 with max_sinr and iter=16, against figures from a separate NumPy model."""

from decimal import Decimal
from functools import cache

import numpy as np
import pytest

import fairstream as fs
from numerics import assert_mean, assert_positive_mean, designed


@cache
def ruled(snr_db, rule):
    H, design = designed(snr_db=snr_db, trials=20_000)
    return H, fs.equalize(H, design, rule=rule)


def stream_bers(snr_db, rule, **link):
    """[trial, stream], over the three users."""
    return fs.bit_errors(*ruled(snr_db, rule), symbols=20, **link).mean(axis=1) / 40


def assert_quoted(samples, figures):
    """The figures are text, because their last digit says how they were rounded."""
    quoted = [Decimal(figure) for figure in figures.split()]
    rounding = [10.0 ** figure.as_tuple().exponent / 2 for figure in quoted]
    assert_mean(samples, np.array(quoted, float), np.array(rounding))


@pytest.mark.parametrize(
    ("rule", "figure"),
    {"none": "27.2", "dpca": "25.6", "rotate": "27.2", "user": "25.3", "stream": "23.2"}.items(),
)
def test_sum_rate_at_15_db(rule, figure):
    assert_quoted(fs.sum_rate(*ruled(15, rule)), figure)


@pytest.mark.parametrize(("rule", "figures"), [("none", "13.0 47.3"), ("dpca", "18.9 18.9")])
def test_stream_sinrs_at_15_db(rule, figures):
    assert_quoted(fs.sinr(*ruled(15, rule)).mean(axis=1), figures)


@pytest.mark.parametrize(
    ("detector", "figures"),
    [
        ("hard", "3.6e-3 1.8e-3 1.2e-3"),
        ("ml", "3.5e-3 1.6e-3 5.7e-4"),
        ("ml_whitened", "2.4e-3 1.1e-3 1.2e-4"),
    ],
)
def test_bers_of_none_dpca_and_rotate_at_15_db(detector, figures):
    bers = [stream_bers(15, rule, detector=detector) for rule in ("none", "dpca", "rotate")]
    assert_quoted(np.mean(bers, axis=-1).T, figures)


@pytest.mark.parametrize(
    ("snr_db", "rule", "interference", "figures"),
    [
        (10, "none", False, "7.9e-3 4.5e-5"),
        (10, "dpca", False, "2.1e-3 2.6e-3"),
        (15, "dpca", False, "1.9e-4 4.2e-4"),
        (10, "none", True, "1.8e-2 5.7e-4"),
        (10, "dpca", True, "6.2e-3 6.0e-3"),
        (15, "none", True, "6.9e-3 9e-5"),
        (15, "dpca", True, "1.6e-3 1.6e-3"),
    ],
)
def test_stream_bers(snr_db, rule, interference, figures):
    assert_quoted(stream_bers(snr_db, rule, interference=interference), figures)


def test_only_the_weak_stream_errs_at_15_db_without_interference():
    bers = stream_bers(15, "none", interference=False)
    assert_quoted(bers[:, 0], "1.3e-3")
    assert bers[:, 1].mean() < bers[:, 0].mean() / 100


def test_rotate_has_a_fifth_of_the_ber_of_dpca_or_less():
    dpca, rotate = (stream_bers(15, rule, detector="ml_whitened") for rule in ("dpca", "rotate"))
    assert_positive_mean((dpca - 5 * rotate).mean(axis=1))
