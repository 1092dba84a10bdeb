"""The inputs of a range of trials: channels and starting precoders."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fairstream import limits
from fairstream.channels.channel import Channel
from fairstream.channels.fading import fade
from fairstream.channels.random_numbers import gaussian
from fairstream.errors import FairstreamError
from fairstream.lanes.array import Array
from fairstream.lanes.index import each
from fairstream.lanes.kernel import kernel
from fairstream.lanes.orthogonal import gram_schmidt
from fairstream.model.network import precoders
from fairstream.model.system import System
from fairstream.values import count

_MOST_BYTES = 2**36


@dataclass(frozen=True)
class Inputs:
    H: np.ndarray
    estimate: np.ndarray  # what the design sees
    U0: np.ndarray  # [start, trial, user, M, stream]


@kernel("U")
def _orthonormalise(system: System, U: Array) -> None:
    for k in each(system.K, unroll=False):
        X = precoders(system, U, k)
        X.assign(gram_schmidt(X))


def draw_inputs(
    system: System,
    channel: Channel,
    seed: int,
    trials: range,
    starts: int,
    measured: np.ndarray | None = None,
) -> Inputs:
    mask = system.precoder_mask
    U0 = np.stack([gaussian(seed, f"start {s}", system, trials, mask.shape) for s in range(starts)])
    U0[:, :, ~mask] = 0
    _orthonormalise(system, U=U0.reshape(-1, *mask.shape))
    return Inputs(*fade(channel, system, seed, trials, measured), U0)


def draw(
    system: System | str, trials: int | range, *, seed: int = 1, starts: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """I.i.d. Rayleigh channels H and orthonormal starts U0, as in a study with this seed.

    With `starts`, U0 has a leading axis of that length.

    >>> H, U0 = draw("(4x3,2)^3", trials=10)
    >>> H.shape, U0.shape
    ((10, 3, 3, 3, 4), (10, 3, 4, 2))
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
    inputs = draw_inputs(system, Channel(), count("seed", seed, 0, limits.SEED), trials, several)
    return inputs.H, inputs.U0[0] if starts is None else inputs.U0
