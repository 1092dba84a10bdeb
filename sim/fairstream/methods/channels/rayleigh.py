"""Rayleigh fading."""

import numpy as np

from fairstream.channels.forms import Fading
from fairstream.channels.statistics import Spatial
from fairstream.model.problem import Draw
from fairstream.model.random_numbers import gaussian
from fairstream.plugins.record import declares


def _covariance(drops: Draw) -> Spatial:
    return Spatial.of_rows(drops.system.N, np.ones((1,) * 5))


@declares("channel", Fading(covariance=_covariance))
def rayleigh(draw: Draw) -> np.ndarray:
    """Independent CN(0, 1) entries."""
    return gaussian(draw.seed, draw.purpose, draw.system, draw.span, draw.system.channel_shape)
