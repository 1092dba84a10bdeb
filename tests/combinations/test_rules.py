"""A rule that says it has converged has done what the reference and the manual define."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import reference
from combinations.inputs import rates_of
from combinations.laws import law
from reference import rules
from reference.algebra import adjoint, range_basis


def converged_trials(run):
    """For each: the channels that the rule saw, the design before it, and the one after it."""
    trials = np.flatnonzero(run.sound & run.inputs.fair.fairness_converged)
    return [run.inputs.step_of_rule(t) for t in trials]


def behind_filters(H, before, after):
    """In an uplink, a rule keeps the range of the design's filters."""
    onto = adjoint(range_basis(before.receivers))
    return onto[:, :, None] @ H, *(
        replace(x, receivers=onto @ x.receivers) for x in (before, after)
    )


def is_one_of(*names):
    return lambda case: case["fairness"].name in names


@law(where=is_one_of(*rules.LAWS))
def test_power_control_ends_at_a_fixed_point_of_the_reference(run):
    rule = run.case["fairness"]
    for H, before, after in converged_trials(run):
        assert_array_equal(after.precoders, before.precoders)
        if run.case["link"]:
            H, before, after = behind_filters(H, before, after)
        [trial], p = rules.trials_of(H, before), after.powers[0]
        assert_array_equal(p > 0, trial.live)
        assert_allclose(rules.LAWS[rule.name](trial, p, **dict(rule.arguments)), p, rtol=1e-6)


@law(where=is_one_of("rotate", "modes"))
def test_mixing_a_users_streams_agrees_with_the_reference_and_keeps_the_rates(run):
    for H, before, after in converged_trials(run):
        if run.case["link"]:
            H, before, after = behind_filters(H, before, after)
        assert_allclose(reference.user_rates(H, after), reference.user_rates(H, before), atol=1e-8)
        expected = reference.equalize(H, before, run.case["fairness"].name)
        assert_allclose(rates_of(H, after), rates_of(H, expected), atol=1e-6)


@law(where=is_one_of("dpca", "alpf", "balance", "stream", "rotate"))
def test_a_users_live_streams_get_equal_sinrs(run):
    for H, _, after in converged_trials(run):
        sinr = reference.sinr(H, after)
        highest = np.broadcast_to(sinr.max(-1, keepdims=True), sinr.shape)
        assert_allclose(sinr[sinr > 0], highest[sinr > 0], rtol=1e-5, atol=1e-6)


@law(where=is_one_of("alpf", "max_sum_sinr"))
def test_a_search_for_powers_is_no_worse_than_dpca(run):
    dpca = run.inputs.but(rule="dpca").fair
    trials = run.sound & dpca.fairness_converged
    if not trials.any():
        return
    H = run.inputs.seen[trials]
    found, least = (
        reference.sinr(H, run.inputs.for_reference(x, trials)) for x in (run.inputs.fair, dpca)
    )
    if run.case["fairness"].name == "alpf":
        found, least = (np.log2(1 + sinr).sum((1, 2)) for sinr in (found, least))
    assert (found >= least * (1 - 1e-5) - 2e-6).all()  # dpca's SINRs are equal only to 1e-6


@law(where=is_one_of("cca"))
def test_cca_raises_the_least_share_of_the_targets(run):
    aim = rules.AIMS["cca"]
    for H, before, after in converged_trials(run):
        assert aim(H, before, after) >= aim(H, before, before) - 1e-6
