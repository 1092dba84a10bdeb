"""A study's inputs from Python: `fs.draw` and `fs.problem`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fairstream import limits
from fairstream.channels.inputs import Channels, require_size
from fairstream.channels.keys import Channel
from fairstream.errors import FairstreamError
from fairstream.model.design import assembled, within_sites
from fairstream.model.problem import turned
from fairstream.model.random_numbers import random_starts, unit_columns
from fairstream.model.setting import Setting, site_size
from fairstream.model.system import System
from fairstream.solvers.user_problem import UserProblem
from fairstream.values import count

_MOST_BYTES = 2**36


def draw(
    system: System | str,
    trials: int | range,
    *,
    seed: int = 1,
    starts: int | None = None,
    channel: Any = None,
    samples: int | None = None,
    link: str = "down",
) -> tuple[np.ndarray, np.ndarray]:
    """Channels H and orthonormal starts U0, as in a study with this seed.

    With `starts`, U0 has a leading axis of that length. `channel` is a study's mapping, with one
    value for each key; by default the fading is Rayleigh's. A trial's `samples` stand side by side.
    With `link="up"`, they are those of the uplink: H is [trial, array, user, M, N].

    >>> H, U0 = draw("(4x3,2)^3", trials=10)
    >>> H.shape, U0.shape
    ((10, 3, 3, 3, 4), (10, 3, 4, 2))
    >>> draw("(4x(1,1)^2)^7", trials=10, channel={"layout": "cells", "shadowing_db": 8})[0].shape
    (10, 14, 7, 1, 4)
    """
    how_many = 1 if starts is None else starts
    channels, trials = _channels(System.parse(system), trials, seed, how_many, samples, channel)
    inputs = channels.inputs(trials)
    H, U0, sending = inputs.H, inputs.U0, channels.system.on(link)
    if sending.is_uplink:
        H, U0 = (
            turned(H),
            random_starts(sending, channels.seed, channels.draw(trials).span, len(U0)),
        )
    return H, U0[0] if starts is None else U0


def problem(
    system: System | str,
    trials: int | range,
    *,
    snr_db: float,
    seed: int = 1,
    channel: Any = None,
    samples: int | None = None,
    link: str = "down",
    budget_db: Any = None,
    weights: Any = None,
) -> UserProblem:
    """The `problem` that an algorithm would get in a study with these keys.

    >>> given = problem("(2x2,1)^3", 5, snr_db=10, channel={"layout": "pairs"})
    >>> given.start.shape, given.side["gains"].shape
    ((5, 3, 2, 1), (5, 3, 3))
    """
    setting = Setting.checked(System.parse(system).on(link), snr_db, budget_db, weights)
    channels, trials = _channels(setting.system.downlink, trials, seed, 1, samples, channel)
    setting = replace(setting, site_size=site_size(setting.system, channels.channel.sites))
    seen = channels.block(channels.inputs(trials), trials, setting).seen
    start = within_sites(assembled(setting, unit_columns(seen.U0, setting.system)))
    seen = seen.starting_from(start.precoders, 0, start.powers).drawing_for("algorithm")
    return UserProblem(seen, "problem.design", "algorithm")


def _channels(
    system: System, trials: int | range, seed: int, starts: int, samples: int | None, mapping: Any
) -> tuple[Channels, range]:
    if not isinstance(trials, range):
        trials = range(count("trials", trials, 0, limits.TRIALS))
    if trials.step != 1 or trials.start < 0:
        raise FairstreamError(f"trials must count up by one from 0 or more, unlike {trials}")
    starts, seed = count("starts", starts, 1, limits.STARTS), count("seed", seed, 0, limits.SEED)
    channel, files = Channel() if mapping is None else _channel(mapping, system), None
    each = count("samples", 1 if samples is None else samples, 1, limits.SAMPLED_ENTRIES)
    if channel.file:
        from fairstream.storage.measured import ChannelFiles

        files = ChannelFiles(Path(), str(system), channel, each)
        if samples is None:
            files = replace(files, samples=(each := files.extent.samples))
    require_size(system, channel, each)
    entries = system.channel_mask.size + starts * system.precoder_mask.size
    if 16 * entries * each * len(trials) > _MOST_BYTES:
        raise FairstreamError(
            f"{len(trials):,} trials of {system} take over {_MOST_BYTES >> 30} GiB. "
            "Draw them in parts, with trials=range(first, stop), or run a study."
        )
    return Channels(system, channel, seed, each, starts, files=files), trials


def _channel(mapping: Any, system: System) -> Channel:
    # pydantic is slow to import, and plain draws do not need it.
    from fairstream.study.channel import ChannelSweep
    from fairstream.study.fields import as_study_values, validated

    def place(*keys: str | int) -> str:
        return ".".join(["channel", *(key for key in keys if isinstance(key, str))])

    sweep = validated(ChannelSweep, as_study_values(mapping), Path(), place)
    if sweep.size() > 1:
        raise FairstreamError("give one value for each key of channel")
    sweep.require(system)
    return sweep.channels()[0]
