"""`fs.draw`: a study's inputs, from Python."""

from pathlib import Path
from typing import Any

import numpy as np

from fairstream import limits
from fairstream.channels.channel import Channel
from fairstream.channels.inputs import draw_inputs
from fairstream.errors import FairstreamError
from fairstream.model.problem import Draw
from fairstream.model.system import System
from fairstream.values import count

_MOST_BYTES = 2**36


def draw(
    system: System | str,
    trials: int | range,
    *,
    seed: int = 1,
    starts: int | None = None,
    channel: Any = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Channels H and orthonormal starts U0, as in a study with this seed.

    With `starts`, U0 has a leading axis of that length. `channel` is a study's mapping, with one
    value for each key; by default the fading is Rayleigh's.

    >>> H, U0 = draw("(4x3,2)^3", trials=10)
    >>> H.shape, U0.shape
    ((10, 3, 3, 3, 4), (10, 3, 4, 2))
    >>> draw("(4x(1,1)^2)^7", trials=10, channel={"layout": "cells", "shadowing_db": 8})[0].shape
    (10, 14, 7, 1, 4)
    """
    system = System.parse(system)
    if not isinstance(trials, range):
        trials = range(count("trials", trials, 0, limits.TRIALS))
    if trials.step != 1 or trials.start < 0:
        raise FairstreamError(f"trials must count up by one from 0 or more, unlike {trials}")
    several = count("starts", 1 if starts is None else starts, 1, limits.STARTS)
    entries = system.channel_mask.size + several * system.precoder_mask.size
    if 16 * entries * len(trials) > _MOST_BYTES:
        raise FairstreamError(
            f"{len(trials):,} trials of {system} take over {_MOST_BYTES >> 30} GiB. "
            "Draw them in parts, with trials=range(first, stop), or run a study."
        )
    numbers = Draw(system, count("seed", seed, 0, limits.SEED), trials.start, len(trials))
    chosen = Channel() if channel is None else _channel(channel, system)
    inputs = draw_inputs(numbers, chosen, several, measured=_measured(chosen, system, trials))
    return inputs.H, inputs.U0[0] if starts is None else inputs.U0


def _channel(mapping: Any, system: System) -> Channel:
    from fairstream.study.channel_sweep import ChannelSweep
    from fairstream.study.fields import validated

    sweep = validated(
        ChannelSweep,
        _as_lists(mapping),
        Path(),
        lambda *keys: ".".join(["channel", *(k for k in keys if isinstance(k, str))]),
    )
    if sweep.size() > 1:
        raise FairstreamError("fs.draw takes one value for each key of channel")
    if any(sweep.csi_error):
        raise FairstreamError("fs.draw gives the true channels, so it takes no csi_error")
    sweep.require(system)
    return sweep.channels()[0]


def _as_lists(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_lists(each) for key, each in value.items()}
    is_sequence = isinstance(value, list | tuple) or np.ndim(value)
    return [_as_lists(each) for each in value] if is_sequence else value


def _measured(channel: Channel, system: System, trials: range) -> np.ndarray | None:
    if channel.file is None:
        return None
    from fairstream.storage.channel_files import open_channels

    file = open_channels(channel.file, system, channel.variable, channel.axes, channel.values)
    if len(file) < trials.stop:
        raise FairstreamError(f"{channel.file} has {len(file):,} channels, not {trials.stop:,}")
    return file.read(trials)
