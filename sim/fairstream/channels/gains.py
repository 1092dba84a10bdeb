"""Each link's mean gain: what is given, the path loss and the shadowing."""

import math

import numpy as np

from fairstream.channels.channel import Channel
from fairstream.channels.forms import loss_db, place
from fairstream.methods.record import Method
from fairstream.model.problem import Draw
from fairstream.model.random_numbers import gaussian


def gains_db(
    channel: Channel, methods: dict[str, Method], draw: Draw
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """[user, transmitter], with an axis of trials if they differ, and the positions by name."""
    system, positions = draw.system, {}
    by_kind = np.where(system.direct_mask, channel.direct_gain_db, channel.cross_gain_db)
    gain_db = np.add(channel.gain_db or 0, by_kind)
    if channel.layout:
        places = place(methods["layout"], draw)
        gain_db = gain_db - loss_db(methods["path_loss"], draw, places.distances)
        positions = {"transmitter_positions": places.transmitters, "user_positions": places.users}
    if channel.shadowing_db:
        normal = gaussian(draw.seed, "shadowing", system, draw.span, system.direct_mask.shape)
        gain_db = gain_db + channel.shadowing_db * math.sqrt(2) * normal.real
    return gain_db, positions
