"""The channels are what the study says, and what methods are told of them is true."""

import numpy as np
from numpy.testing import assert_allclose

import fairstream as fs
from combinations import known_faults
from combinations.experiment import MANY_TRIALS
from combinations.inputs import Inputs
from combinations.laws import law

STANDARD_ERRORS = 4.5


def assert_zero_mean(samples):
    """Of each entry, over the trials."""
    errors = samples.std(axis=0) / np.sqrt(len(samples))
    assert (abs(samples.mean(axis=0)) <= STANDARD_ERRORS * errors).all()


def assert_errors_as_told(run, inputs):
    """They are white with the given variance, and the variance does not give the fading away."""
    system = inputs.system
    variance = inputs.variance.repeat(system.M // inputs.variance.shape[-1], -1)[:, :, :, None]
    assert (variance > 0).all()
    errors = (inputs.H - inputs.mean) / np.sqrt(variance)
    assert_zero_mean((abs(errors[:, system.channel_mask]) ** 2).mean(1) - 1)
    assert_zero_mean((errors * np.sign(inputs.mean).conj()).sum((1, 2, 3, 4)))
    assert_zero_mean((errors[..., 1:] * errors[..., :-1].conj()).sum((1, 2, 3, 4)))
    assert_zero_mean((errors[..., 1:, :] * errors[..., :-1, :].conj()).sum((1, 2, 3, 4)))
    if run.case["csi_error"]:
        fading = "file", "axes", "conjugate", "model"
        channel = {key: value for key, value in run.keys["channel"].items() if key not in fading}
        usual = fs.problem(system, MANY_TRIALS, snr_db=0, channel=channel).site_variance
        assert_allclose(
            inputs.variance / usual, np.broadcast_to(inputs.variance[0] / usual[0], usual.shape)
        )


@law(where=known_faults.needs_the_errors, known_fault=known_faults.of_the_errors)
def test_an_estimates_errors_are_as_methods_are_told(run):
    assert_errors_as_told(run, Inputs.of(run.case, run.keys, MANY_TRIALS))


def has_scattered_sites(case):
    return str(case["layout"]) == "scattered" and case["sites"] and case.system.M > 1


@law(where=has_scattered_sites, known_fault=known_faults.of_scattered_sites)
def test_sites_that_stand_apart_fade_independently(run):
    system, channel = run.case.system, run.keys["channel"]
    H = fs.draw(system, MANY_TRIALS, channel=channel)[0]
    gains = fs.problem(system, MANY_TRIALS, snr_db=0, channel=channel).side["gains"]
    size = system.M // gains.shape[-1]
    fading = H / np.sqrt(gains).repeat(size, -1)[:, :, :, None]
    products = np.einsum("tkcnm,tkcnp->tmp", fading, fading.conj())
    site = np.arange(system.M) // size
    assert_zero_mean(products[:, site[:, None] < site])
