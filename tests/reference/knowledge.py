"""A receiver that knows only the channel's mean, and takes what arrives over its error as noise."""

import numpy as np

from reference.algebra import weighted
from reference.metrics import transmitters


def error_noise(variance, design):
    """[trial, user, sending user], at each antenna. `variance` is [trial, user, tx, site]."""
    by_antenna = (abs(weighted(design.precoders, design.powers)) ** 2).sum(-1)
    by_site = by_antenna.reshape(*by_antenna.shape[:2], variance.shape[-1], -1).sum(-1)
    return np.einsum("tkjg,tjg->tkj", variance[:, :, transmitters(design)], by_site)


def as_known(mean, variance, design):
    """The channels on which this design meets the same signals, under noise of the power 1."""
    noise = 1 + error_noise(variance, design).sum(-1)
    return mean / np.sqrt(noise)[:, :, None, None, None]
