"""Rayleigh fading."""

import numpy as np

from fairstream.channels.forms import Fading
from fairstream.model.problem import Draw
from fairstream.model.random_numbers import gaussian
from fairstream.plugins.record import declares


@declares("channel", Fading(is_standard=True))
def rayleigh(draw: Draw) -> np.ndarray:
    """Independent CN(0, 1) entries."""
    return gaussian(draw.seed, "channel", draw.system, draw.span, draw.system.channel_shape)
