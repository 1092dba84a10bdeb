"""Changes of the inputs that must not change the results."""

import numpy as np
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from combinations.dimensions import SYSTEMS
from combinations.inputs import is_sound
from combinations.laws import law
from combinations.runs import TRIALS
from reference.rules import AIMS, trials_of
from reference.search import scale

# In bits. Where a loop ends at a tolerance of its own, rounding may move that end by a round.
EXACT, AFTER_A_LOOP = 1e-6, 1e-3


def has_firm_floors(H, before, after):
    """`max_sum_sinr` keeps its floors only to 1e-6. Its optimum is not defined to 1e-3 if that lets
    a stream send much more, because it hardly reaches a user who has no power left to answer.
    """
    [trial] = trials_of(H, after)
    p = after.powers[0]
    harm = trial.between * p.ravel() / (1 + trial.between @ p.ravel())[..., None]
    harm = harm[trial.live & (trial.load(p) > 0.999)]
    return not ((harm > 0) & (harm < 1e-3)).any()


def assert_same_results(changed, inputs, trials=True, users=slice(None)):
    """`users` is their new order. A rule that has given up makes no claim."""
    trials = np.broadcast_to(trials, TRIALS)
    if "closed_form" in inputs.algorithm:  # its product of all cross links magnifies their last bit
        conditions = np.linalg.cond(inputs.seen[:, ~np.eye(3, dtype=bool)]).prod(1)
        trials = trials & ((conditions * 2**-52 < EXACT) | ~is_sound(inputs.design))
    bits = AFTER_A_LOOP if inputs.algorithm.startswith(("cca", "sdp", "min_power")) else EXACT
    found, expected = changed.rates(changed.design), inputs.rates(inputs.design)[:, users]
    assert_allclose(found[trials], expected[trials], rtol=0, atol=bits, err_msg="the algorithm")

    trials = trials & is_sound(inputs.fair) & inputs.fair.fairness_converged
    trials = np.flatnonzero(trials & changed.fair.fairness_converged)
    if inputs.rule == "max_sum_sinr":
        trials = [t for t in trials if has_firm_floors(*inputs.step_of_rule(t))]
    if aim := AIMS.get(inputs.rule):  # its best value is unique, but not the way to reach it
        found = [aim(*changed.step_of_rule(t)) for t in trials]
        expected = [aim(*inputs.step_of_rule(t)) for t in trials]
    else:
        found = changed.rates(changed.fair)[trials]
        expected = inputs.rates(inputs.fair)[trials][:, users]
    assert_allclose(found, expected, rtol=0, atol=AFTER_A_LOOP, err_msg="the rule")


def treats_users_alike(case):
    """Not so if they take turns, have their own formulas, or draw their own random numbers."""
    names = {str(case[key]) for key in ("algorithm", "algorithm.start")}
    if "in_turn" in str(case["fairness"]):
        return False
    return case.system.K > 1 and not names & {"waterfilling", "closed_form", "random_powers"}


@law(where=treats_users_alike)
def test_renumbering_the_users_changes_nothing(run):
    inputs, users = run.inputs, SYSTEMS[run.case["system"]]
    transmitters = list(dict.fromkeys(inputs.system.transmitter[users]))

    def by_link(array):
        return array[:, users][:, :, transmitters]

    def by_side(side):
        arrays = list(dict.fromkeys(inputs.system.downlink.transmitter[users]))
        side = side[:, arrays] if side.shape[1] > 1 else side
        return side[:, :, :, users] if side.shape[3] > 1 else side

    changed = inputs.with_channels(by_link).with_stored_precoders(lambda F: F[:, users])
    changed = changed.with_errors(by_side).but(
        U0=inputs.U0[:, :, users],
        weights=inputs.weights[users],
        budget_db=inputs.budget_db[transmitters],
    )
    assert_same_results(changed, inputs, users=users)


@law()
def test_moving_a_gain_from_the_snr_into_the_channels_changes_nothing(run):
    inputs = run.inputs
    changed = inputs.with_channels(lambda H: H * 100).with_stored_precoders(lambda F: F / 100)
    changed = changed.with_errors(lambda side: side * 100).but(snr_db=inputs.snr_db - 40)
    trials = True
    if run.case["algorithm.ramp"] or "leakage" in inputs.stop:  # defined in the channels' scale
        trials = np.isclose(scale(changed.scene()) / scale(inputs.scene()), 100**2)
    assert_same_results(changed, inputs, trials)


@law()
def test_the_last_bit_of_the_channels_changes_little(run):
    signs = np.random.default_rng(1).choice([-1, 1], run.inputs.H.shape)
    assert_same_results(run.inputs.with_channels(lambda H: H * (1 + signs * 2**-52)), run.inputs)


@law(where=lambda case: case.fits_in_files)
def test_saving_the_channels_and_reading_them_back_changes_nothing(run):
    for name in "trials", "errors":  # without the last columns, which describe the channel
        drawn, saved = (
            run.table(name, kind).loc[:, :"seed"].select_dtypes("number")
            for kind in ("drawn", "saved")
        )
        assert_frame_equal(saved.reset_index(drop=True), drawn.reset_index(drop=True))
