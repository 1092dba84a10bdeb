"""The inputs of a range of trials: channels, starting precoders and positions."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fairstream.channels.channel import Channel
from fairstream.channels.fading import fade
from fairstream.channels.gains import gains_db
from fairstream.model.problem import Draw
from fairstream.model.starts import random_starts


@dataclass(frozen=True)
class Inputs:
    H: np.ndarray
    estimate: np.ndarray  # what the design sees
    U0: np.ndarray  # [start, trial, user, M, stream]
    positions: dict[str, np.ndarray] = field(default_factory=dict)  # only for the record


def draw_inputs(
    draw: Draw,
    channel: Channel,
    starts: int,
    base: Path = Path(),
    measured: np.ndarray | None = None,
) -> Inputs:
    methods = channel.methods(base)
    gain_db, positions = gains_db(channel, methods, draw)
    H, estimate = fade(channel, methods["model"], draw, gain_db, measured)
    return Inputs(H, estimate, random_starts(draw.system, draw.seed, draw.span, starts), positions)
