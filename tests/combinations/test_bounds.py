"""Budgets hold, and rates keep to their bounds."""

import numpy as np
from numpy.testing import assert_array_equal

import reference
from combinations.experiment import MANY_TRIALS
from combinations.inputs import Inputs, is_sound
from combinations.laws import law
from combinations.test_channel_model import STANDARD_ERRORS, is_exact
from reference.metrics import loads

ROUNDING = 1e-9


@law()
def test_budgets_hold(run):
    for design in run.inputs.design, run.inputs.fair:
        sound = is_sound(design)
        assert (
            loads(run.inputs.for_reference(design, sound), design.F[sound]) <= 1 + ROUNDING
        ).all()
        assert not design.F[sound][:, ~run.case.system.precoder_mask].any()


@law()
def test_a_trial_fails_only_if_it_has_no_solution(run):
    seen, unsolvable = run.inputs.seen, np.zeros(len(run.inputs.H), bool)
    if "closed_form" in run.inputs.algorithm:  # it inverts the cross channels
        unsolvable = (np.linalg.cond(seen[:, [0, 1, 2, 2], [1, 2, 0, 1]], "fro") > 1e5).any(1)
    if "min_power" in run.inputs.algorithm:  # another law holds its failures to the reference
        unsolvable = ~is_sound(run.inputs.design)
    assert not (run.table("trials").failed & ~run.of_trials(unsolvable, np.any)).any()
    assert_array_equal(run.table("trials").failed, ~run.of_trials(run.sound, np.all))


@law()
def test_linear_receivers_stay_below_the_shannon_rate(run):
    trials = run.table("trials").query("not failed")
    if run.case.samples == 1:  # the rate at a mean SINR is above the mean rate
        one_by_one = np.log2(1 + trials.filter(regex=r"sinr_sf_\d")).sum(axis=1)
        assert (one_by_one <= trials.sum_rate_filtered + ROUNDING).all()
    assert (trials.sum_rate_filtered <= trials.sum_rate + ROUNDING).all()


@law(where=lambda case: str(case["metrics"]) == "interference_free")
def test_no_design_beats_the_upper_bound(run):
    trials = run.table("trials").query("not failed")
    assert (trials.sum_rate <= trials.interference_free + ROUNDING).all()


def has_a_bound(case):
    return is_exact(case) and str(case["metrics"]) == "sum_rate_bound"


@law(where=has_a_bound)
def test_the_achievable_rate_is_below_the_true_one(run):
    """That holds in the mean over the errors. Another law holds the metric to this formula."""
    inputs = Inputs.of(run.case, run.keys, MANY_TRIALS)
    sound = is_sound(inputs.design)
    if not sound.any():  # as from a start that the budgets never allow
        return
    design = inputs.for_reference(inputs.design, sound)
    known = reference.as_known(inputs.mean[sound], inputs.covariance[sound], design)
    excess = reference.sum_rate(known, design) - reference.sum_rate(inputs.H[sound], design)
    assert excess.sum() <= STANDARD_ERRORS * np.linalg.norm(excess - excess.mean())
