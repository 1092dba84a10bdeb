"""The cases cover what they should, and only what has no meaning is left out."""

import re
from itertools import combinations

import pytest

import fairstream as fs
from combinations.covering import (
    ALWAYS_REFUSED,
    CASES,
    CONFLICTS,
    PAIRS,
    PLAIN,
    QUICK,
    REFUSED,
    SETTINGS,
)
from combinations.experiment import experiment

# A refusal that is not listed here would take its cases away from the laws unnoticed.
REASONS = [
    r"\w+ has no parameter|\w+ takes no",
    r"start= takes an algorithm that does not iterate",
    r"power= takes balance or none",
    r"needs a method that reports an objective",
    r"closed_form needs|(closed_form|gauss_newton) needs (a transmitter|an array) for each user",
    r"zf\S* has too few antennas",
    r"sites cannot share|sites needs transmitters with equally many antennas",
    r"min_power (needs users with one antenna|is for downlinks)|rate_hardening needs",
    r"is for random channels|describes a file|path_loss needs distances",
    r"makes its own estimate|gives an estimate, so it cannot go with|has its own correlation",
    r"needs the covariance of the estimate's error, but \S+ has no error_variance",
    r"pilots needs (the channel's statistics|a user's antennas to be uncorrelated)|is too short",
    r"a trace follows single channels|needs power_dbm and noise_dbm",
]


def test_every_pair_is_in_a_case_or_refused():
    covered = {pair for case in CASES for pair in combinations(case.items(), 2)}
    assert covered == set(PAIRS) - set(REFUSED)


def test_the_quick_cases_have_every_value():
    values = {setting for case in QUICK for setting in case.items()}
    assert values == set(SETTINGS) - set(ALWAYS_REFUSED)


def test_a_refusal_has_a_good_reason_and_comes_before_any_result(tmp_path):
    cases = [*REFUSED.values(), *(PLAIN | dict([setting]) for setting in ALWAYS_REFUSED)]
    cases += [PLAIN | dict(conflict) for conflict in CONFLICTS]
    for case in cases:
        with pytest.raises(fs.FairstreamError) as refusal:
            fs.run({"experiments": {"case": experiment(case)}}, results=tmp_path)
        assert re.search("|".join(REASONS), str(refusal.value)), case
    assert not list(tmp_path.glob("shards/**/*.h5"))
