"""What the numerical tests share. Each new system costs a compilation, so there are few."""

from functools import cache

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import fairstream as fs
import reference
from fairstream.model.design import problem_of
from fairstream.model.system import System
from fairstream.plugins.catalogue import modules, resolve
from fairstream.transmission import detection as transmission

SQUARE = "(4x4,2)^3"
UNEQUAL = "(4x3,2)(2x4,1)(3x3,2)"
CELLS = "(6x(2,2)^2)^2"
UNEQUAL_CELLS = "(8x(2,2)(3,1)(1,1))(3x2,1)(5x(2,1)(2,2))"
ALONE = "(3x4,3)"
# Above 6 antennas, streams or users the kernels loop where they would otherwise unroll.
MANY_STREAMS = "(8x8,7)^2"
MANY_USERS = "(2x3,1)^7"

RULES = ("none", "dpca", "balance", "user", "stream", "target_db=8", "rotate", "modes")
SEARCHES = ("alpf", "max_sum_sinr", "cca", "target_rate(bits=2)", "dpca(updates=in_turn)")
SINR_KINDS = ("sf_prime", "sf", "gf")
RATE_KINDS = ("shannon", "filtered", "streams")
DETECTORS = tuple(modules("detector"))
MODULATIONS = ("bpsk", "qpsk", "16qam", "64qam")
ARRAYS = ("precoders", "receivers", "powers")


def users(system):
    return System.parse(system).users


def terms_of(system):
    """What the reference needs to know of a system."""
    return {"users": users(system), "transmitter": System.parse(system).transmitter}


@cache
def designed(system=SQUARE, algorithm="max_sinr", snr_db=10, stop="iter=16", trials=11):
    """Channels and their design. Eleven trials leave the last set of lanes part full."""
    H, U0 = fs.draw(system, trials=trials, seed=1)
    return H, fs.beamform(H, U0, algorithm=algorithm, snr_db=snr_db, stop=stop, system=system)


def reference_rule(H, design, text):
    rule = resolve("rule", text)
    return reference.equalize(H, design, rule.name, **rule.values)


def count_errors(H, design, *, detector, seed, **link):
    """With the bits sent and the model's errors."""
    problem = problem_of(H, design, seed)
    return transmission.count_errors(
        problem, design, detector=resolve("detector", detector), **link
    )


def rebuilt(design, **changes):
    arrays = {name: getattr(design, name) for name in ARRAYS}
    return fs.Design(**(arrays | changes), snr_db=design.snr_db, system=design.system)


def assert_same_design(design, expected, tolerance=1e-8):
    """Column by column, with phases. The filters of a stream without power are arbitrary."""
    budget = 10 ** (design.snr_db / 10)
    assert_allclose(design.powers, expected.powers, rtol=0, atol=tolerance * budget)
    on = (expected.powers > 1e-6 * budget)[:, :, None, :]
    assert_allclose(design.precoders * on, expected.precoders * on, rtol=0, atol=tolerance)
    assert_allclose(design.receivers * on, expected.receivers * on, rtol=0, atol=tolerance)


def assert_identical(part, whole, trials, extra=()):
    for name in (*ARRAYS, *extra):
        assert_array_equal(getattr(part, name), getattr(whole, name)[trials], err_msg=name)


def assert_mean(samples, expected, rounding=0):
    """Within four standard errors over the trials, plus the rounding of a quoted figure."""
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    mean = samples.mean(axis=0)
    assert np.all(abs(mean - expected) <= 4 * error + rounding), f"{mean} ± {error} ≠ {expected}"


def assert_positive_mean(samples):
    assert samples.mean() > 4 * samples.std(ddof=1) / np.sqrt(len(samples))


def spread(values):
    """Largest over smallest along the last axis, less one."""
    return values.max(axis=-1) / values.min(axis=-1) - 1


def written_out(errors, system):
    """A `Covariance` as the reference takes it: [row, user, transmitter, n, m, n', m']."""
    K, C, N, M = system.channel_shape
    shape = errors.rows, C, errors.groups, K
    sides = (
        np.broadcast_to(x, (*shape, *x.shape[4:])) for x in (errors.user_side, errors.array_side)
    )
    blocks = np.einsum("tcgklnp,tcgklqm->gtkcnmpq", *sides)
    whole = np.zeros((errors.rows, K, C, N, M, N, M), complex)
    for first in range(0, M, errors.size):
        antennas = slice(first, first + errors.size)
        whole[:, :, :, :, antennas, :, antennas] = blocks[first * errors.groups // M]
    mask = system.channel_mask
    return whole * mask[..., None, None] * mask[:, :, None, None]


def error_covariance(problem):
    """Of each entry of the problem, written out for the downlink."""
    whole = written_out(problem.errors()[0], problem.system.downlink)
    return whole.repeat(len(problem.H) // len(whole), axis=0)
