"""Each step from the channels to the tables agrees with the plain NumPy of `reference`."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import fairstream as fs
import reference
from combinations.dimensions import FIXED
from combinations.experiment import END_WITH_MMSE, GIVE_ONLY_PRECODERS
from combinations.inputs import is_sound, rates_of
from combinations.laws import law
from combinations.runs import TRIALS
from fairstream.plugins.catalogue import resolve
from fairstream.transmission.detection import draw_burst
from reference import baselines, coding, uplink
from reference.algebra import adjoint
from reference.beamforming import STEPS
from reference.filters import mmse
from reference.knowledge import error_noise
from reference.least_power import least_power
from reference.search import Search, within_sites
from reference.sites import best_rate_alone

GET_MMSE = *GIVE_ONLY_PRECODERS, *END_WITH_MMSE
ARRAY_FILTERS = "eigen", "zf", "rzf", "rci", "mmse", *GET_MMSE


def has_a_formula_for_its_directions(case):
    return case["algorithm"].name in ("random", "rci", *baselines.DIRECTIONS) and not case["link"]


@law(where=lambda case: case["link"] and case["algorithm"].name in ARRAY_FILTERS)
def test_an_arrays_filter_agrees_with_the_reference(run):
    inputs, choice, design = run.inputs, run.case["algorithm"], run.inputs.design
    if choice.name not in GET_MMSE:
        modes = baselines.one_shot(inputs.scene(), inputs.U0[0], "eigen")
        assert_allclose(
            design.F @ adjoint(design.F), modes @ adjoint(modes), atol=1e-6 * design.budget
        )
    name = "mmse" if choice.name in GET_MMSE else choice.name
    noise = error_noise(inputs.covariance, inputs.for_reference(design, slice(None))).sum(2)
    mean = inputs.by_receiver(inputs.H if inputs.mean is None else inputs.mean)
    sent = inputs.system.receiver, design.precoders, design.powers, inputs.by_receiver(noise)
    V = uplink.filters(name, mean, *sent, scope=dict(choice.arguments).get("scope"))
    is_sent = (design.powers > 0)[:, :, None]
    assert_allclose(design.receivers * is_sent, V * is_sent, atol=1e-6)


@law(where=has_a_formula_for_its_directions)
def test_an_algorithm_of_one_step_agrees_with_the_reference(run):
    inputs, choice = run.inputs, run.case["algorithm"]
    scene, designs = inputs.scene(), []
    for U0 in inputs.U0:
        F = baselines.one_shot(scene, U0, choice.name, **dict(choice.arguments))
        designs.append(scene.design(within_sites(scene, F), mmse))
    best = np.argmax([reference.sum_rate(scene.H, design) for design in designs], axis=0)
    expected = np.array([rates_of(inputs.H, design) for design in designs])[best, range(TRIALS)]
    assert_allclose(inputs.rates(inputs.design), expected, atol=1e-6)


@law(where=lambda case: case["algorithm"].name == "from_file")
def test_precoders_from_a_file_are_sent_as_they_are(run):
    assert_allclose(run.inputs.design.F, np.load(run.inputs.precoder_file)[:TRIALS])


@law(where=lambda case: case["algorithm"].name == "closed_form" and case.has_full_rank)
def test_the_closed_form_aligns_all_interference(run):
    inputs, trials = run.inputs, is_sound(run.inputs.design)
    H, design = inputs.seen[trials], inputs.for_reference(inputs.design, trials)
    sent = design.powers.sum(-1)[:, None] * (abs(H) ** 2).sum((3, 4))
    assert trials.any() and (reference.leakage(H, design) <= 1e-12 * sent.sum((1, 2))).all()


@law(where=lambda case: case["algorithm"].name == "min_power")
def test_the_least_power_agrees_with_a_general_solver(run):
    inputs, scene = run.inputs, run.inputs.scene()
    budgets = scene.budgets[:, None] * (1 if scene.sites is None else scene.sites)
    target = dict(run.case["algorithm"].arguments)
    for H, powers in zip(scene.H[:2, :, :, 0], inputs.design.powers, strict=False):
        F = least_power(H, scene.transmitter, budgets, **target)
        assert_allclose(powers.sum(), (abs(F) ** 2).sum(), rtol=1e-4)


def starts_of(inputs):
    """The U and p that the algorithm begins from, for each start."""
    found, shape = [], inputs.system.receiver_mask.shape

    @fs.algorithm
    def spy(problem):
        found.append((problem.U0, (abs(problem.start) ** 2).sum(2)))
        yield problem.design(problem.start, receivers=problem.normal(*shape))

    start = resolve("algorithm", inputs.algorithm).values["start"]
    assert inputs.but(algorithm=spy.using(start=start), stop="iter=1").design
    return found


def takes_plain_steps(case):
    """A step of `cca` is a cone program, which the reference would take seconds to solve."""
    return case["algorithm"].name in STEPS.keys() - {"cca"}


@law(where=takes_plain_steps)
def test_an_algorithm_that_iterates_agrees_with_the_reference(run):
    inputs, case, design = run.inputs, run.case, run.inputs.design
    options = {key: getattr(x, "name", x) for key, x in case.method("algorithm").arguments}
    for key in "start", "robust":  # these come with the starts and the scene
        options.pop(key, None)
    search = Search(case["algorithm"].name, case["stop"], FIXED["max_iterations"], **options)
    search.is_uplink = bool(case["link"])
    starts = starts_of(inputs)
    for t in np.flatnonzero(is_sound(design))[:2]:
        scene, found = inputs.scene([t]), inputs.rates(design)[[t]]
        ends = [search.run(scene, U[[t]], p[[t]]) for U, p in starts]
        if case.changes_its_receivers:  # other laws have those, and the choice among starts
            ends = [replace(end, receivers=design.receivers[[t]]) for end in ends]
        else:
            assert_allclose(found, rates_of(inputs.H[[t]], search.choose(scene, ends)), atol=1e-5)
        same = [x for x in ends if np.allclose(found, rates_of(inputs.H[[t]], x), atol=1e-5)]
        status = design.iterations[t], design.converged[t]
        assert status in [(end.iterations[0], end.converged[0]) for end in same]


@law()
def test_the_columns_agree_with_the_reference(run):
    trials, inputs = run.table("trials"), run.inputs
    for status in "iterations", "fairness_rounds":
        assert_array_equal(trials[status], run.of_trials(getattr(inputs.fair, status), np.max))
    if not run.sound.any():
        return
    H, design = inputs.H[run.sound], inputs.for_reference(inputs.fair, run.sound)
    rates = reference.user_rates(H, design, is_filtered=inputs.system.is_uplink)
    expected = {
        "sum_rate": rates.sum(1),
        "min_rate": run.of_trials(rates).min(1).repeat(run.case.samples),
        "weighted_sum_rate": rates @ inputs.weights,
        "sum_rate_filtered": reference.sum_rate(H, design, "filtered"),
        "sum_rate_streams": reference.sum_rate(H, design, "streams"),
        "leakage": reference.leakage(H, design),
        "total_power": design.powers.sum((1, 2)),
    }
    for name, kind in ("sinr", "sf_prime"), ("sinr_sf", "sf"), ("sinr_gf", "gf"):
        sinr = reference.sinr(H, design, kind)
        for k, l in np.argwhere(inputs.system.stream_mask):
            expected[f"{name}_{k + 1}_{l + 1}"] = sinr[:, k, l]
    for column, values in expected.items():
        found = trials[column][~trials.failed]
        assert_allclose(found, run.of_trials(values), rtol=1e-6, atol=1e-9, err_msg=column)


def rates_alone(inputs, trials):
    """[trial], summed over the users."""
    scene = inputs.but(seen=inputs.H, mean=None).scene(trials)
    if scene.sites is None:
        return baselines.interference_free(scene)
    rates = 0
    for k, c in enumerate(scene.transmitter):
        terms = scene.streams[k], scene.budgets[c], np.count_nonzero(scene.sites[c])
        rates += np.array([best_rate_alone(H, *terms) for H in scene.channel(k, k)])
    return rates


def bound(inputs, trials):
    if inputs.system.is_uplink:
        return instant_rates(inputs, trials).sum(1)
    design, H = inputs.for_reference(inputs.fair, trials), inputs.H[trials]
    if inputs.mean is not None:
        H = reference.as_known(inputs.mean[trials], inputs.covariance[trials], design)
    return reference.sum_rate(H, design)


def instant_rates(inputs, trials):
    design, system = inputs.for_reference(inputs.fair, trials), inputs.system
    H = (inputs.H if inputs.mean is None else inputs.mean)[trials][:, :, system.transmitter]
    noise = error_noise(inputs.covariance[trials], design).sum(2)
    return uplink.rates_behind(H, range(system.K), inputs.fair.F[trials], design.receivers, noise)


def outages(inputs, trials, **values):
    design, system = inputs.for_reference(inputs.fair, trials), inputs.system
    sinr = coding.mmse_sinr(inputs.H[trials], design, system.is_uplink)
    sinr, streams = sinr.reshape(-1, inputs.samples, *sinr.shape[1:]), system.stream_mask.sum(1)
    return coding.outage(sinr, streams, **values).mean(1).repeat(inputs.samples)


METRICS = {
    "outage": outages,
    "interference_free": rates_alone,
    "tdma": lambda inputs, trials: rates_alone(inputs, trials) / inputs.system.K,
    "sum_rate_bound": bound,
    "rate_instant": lambda inputs, trials: instant_rates(inputs, trials).mean(1),
}


@law(where=lambda case: case["metrics"])
def test_a_metric_agrees_with_the_reference(run):
    metric, trials = run.case["metrics"], np.flatnonzero(run.sound)[:2]
    if len(trials):
        expected = run.of_trials(METRICS[metric.name](run.inputs, trials, **dict(metric.arguments)))
        found = run.table("trials")[str(metric)].iloc[
            trials[:: run.case.samples] // run.case.samples
        ]
        assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


@law()
def test_the_bit_errors_agree_with_the_reference(run):
    inputs, case, sound = run.inputs, run.case, run.sound
    rows, found = run.table("errors"), np.zeros(run.of_trials(inputs.fair.powers).shape, int)
    found[rows.trial, rows.user - 1, rows.stream - 1] = rows.errors
    assert not found[~run.of_trials(sound, np.all)].any()
    if not sound.any():
        return
    sent, noise = draw_burst(case.system, 1, range(TRIALS), 0, FIXED["symbols"])
    noise = noise[:, :, case.system.receiver]
    link = {"modulation": case["modulation"], "detector": case["detector"].name}
    link["interference"] = case["interference"] is not False
    if case.has_estimate and case["detector.csi"] != "truth":
        link["known"] = inputs.mean[sound], inputs.covariance[sound]
    design = inputs.for_reference(inputs.fair, sound)
    expected = reference.bit_errors(inputs.H[sound], design, sent[sound], noise[sound], **link)
    assert_array_equal(found[run.of_trials(sound, np.all)], run.of_trials(expected, np.sum))
