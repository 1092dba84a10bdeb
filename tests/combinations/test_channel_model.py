"""The channels are what the study says, and what methods are told of them is true."""

import numpy as np

import fairstream as fs
from combinations.experiment import MANY_TRIALS, channel_of
from combinations.inputs import Inputs
from combinations.laws import law

STANDARD_ERRORS = 4.5
KNOWLEDGE = "csi_error", "mean_power", "estimate", "error_variance", "estimator"


def assert_zero_mean(samples):
    """Of each entry, over the trials."""
    errors = samples.std(axis=0) / np.sqrt(len(samples))
    assert (abs(samples.mean(axis=0)) <= STANDARD_ERRORS * errors).all()


def is_exact(case):
    """Whether the errors can be just as stated. `csi_error` takes any fading to be independent."""
    is_dependent = "rank one" in str(case["file"]) or str(case["model"]) == "keyhole"
    is_by_trial = channel_of(case).get("mean_power") == "by_trial"
    return case.knows_the_errors and not is_dependent and not is_by_trial


@law(where=is_exact)
def test_an_estimates_errors_are_as_methods_are_told(run):
    """Along random directions, they have the stated variance and owe nothing to the estimate."""
    inputs = Inputs.of(run.case, run.keys, MANY_TRIALS)
    N, M = inputs.H.shape[-2:]
    for a in np.random.default_rng(1).normal(size=(3, N, M, 2)).view(complex)[..., 0]:
        error, mean = ((x * a).sum((3, 4)) for x in (inputs.H - inputs.mean, inputs.mean))
        variance = np.einsum("nm,tkcnmpq,pq->tkc", a, inputs.covariance, a.conj()).real
        scaled = error / np.sqrt(variance)
        assert_zero_mean(run.of_trials((abs(scaled) ** 2 - 1).mean((1, 2))))
        assert_zero_mean(run.of_trials((scaled * np.sign(mean).conj()).mean((1, 2))))


def has_scattered_sites(case):
    return str(case["layout"]) == "scattered" and case["sites"] and case.downlink.M > 1


@law(where=has_scattered_sites)
def test_sites_that_stand_apart_fade_independently(run):
    system, channel = run.case.downlink, run.keys["channel"]
    channel = {key: value for key, value in channel.items() if key not in KNOWLEDGE}
    problem = fs.problem(system, MANY_TRIALS, snr_db=0, channel=channel)
    H, gains = problem.H, problem.side["gains"]
    size = system.M // gains.shape[-1]
    fading = H / np.sqrt(gains).repeat(size, -1)[:, :, :, None]
    products = np.einsum("tkcnm,tkcnp->tmp", fading, fading.conj())
    site = np.arange(system.M) // size
    assert_zero_mean(products[:, site[:, None] < site])
