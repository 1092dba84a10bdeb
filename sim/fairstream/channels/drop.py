"""The first step: positions, gains and angles, which all samples of a trial share."""

import math
from typing import NamedTuple

import numpy as np

from fairstream.channels.forms import loss_db, place
from fairstream.channels.keys import Channel, Loader
from fairstream.errors import FairstreamError
from fairstream.model.problem import Draw
from fairstream.model.random_numbers import gaussian, uniform


class Drop(NamedTuple):
    """Sites that stand apart are separate arrays. Otherwise a transmitter has one array."""

    gain_db: np.ndarray  # [trial, user, transmitter, array]; one row may stand for all trials
    angle_deg: np.ndarray | None  # the same, if a model can use it
    side: dict[str, np.ndarray]  # what a layout tells all methods

    @property
    def gains(self) -> np.ndarray:
        return 10 ** (self.gain_db / 10)


def draw_drop(channel: Channel, draw: Draw, load: Loader | None = None) -> Drop:
    """`draw` has one entry for each trial."""
    system, side, angle_deg = draw.system, {}, None
    by_kind = np.where(system.direct_mask, channel.direct_gain_db, channel.cross_gain_db)
    gain_db = np.add(channel.gain_db or 0, by_kind)[None, :, :, None]
    if channel.layout:
        layout = channel.method("layout", load)
        places = place(layout, draw)
        if places.path_gain_db is None:
            path_gain_db = -loss_db(channel.method("path_loss", load), draw, places.distances)
        elif channel.path_loss:
            raise FairstreamError(
                f"{layout.name} gives path_gain_db, so it cannot go with path_loss"
            )
        else:
            path_gain_db = places.path_gain_db
        path_gain_db, angle_deg = np.broadcast_arrays(*map(by_array, (path_gain_db, places.angles)))
        gain_db = gain_db + path_gain_db
        side = {"transmitter_positions": places.transmitters, "user_positions": places.users}
        if places.has_own_angles and not layout.is_built_in:
            side["angle_deg"] = by_link(angle_deg)
    elif channel.model:
        shares = uniform(draw.seed, "directions", system, draw.span, gain_db.shape[1:])
        angle_deg = 180 * shares - 90
    if channel.shadowing_db:
        normal = gaussian(draw.seed, "shadowing", system, draw.span, gain_db.shape[1:])
        gain_db = gain_db + channel.shadowing_db * math.sqrt(2) * normal.real
    drop = Drop(gain_db, angle_deg, side)
    if channel.layout:
        side["gains"] = by_link(drop.gains)
    return drop


def by_array(values: np.ndarray) -> np.ndarray:
    """With an axis of arrays, which users see only where sites stand apart."""
    return values[..., None] if values.ndim == 3 else values


def by_link(values: np.ndarray) -> np.ndarray:
    return values[..., 0] if values.shape[-1] == 1 else values
