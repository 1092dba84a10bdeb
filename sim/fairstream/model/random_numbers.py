"""Random numbers that are a pure function of the seed, the purpose, the system and the trial."""

import hashlib
import math
from collections.abc import Callable

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.lanes.array import Array
from fairstream.lanes.functions import minimum
from fairstream.lanes.index import each
from fairstream.lanes.kernel import kernel
from fairstream.lanes.matrix import normalised
from fairstream.lanes.orthogonal import gram_schmidt
from fairstream.model.indices import precoders
from fairstream.model.system import System

# Trials are drawn in blocks of about this many numbers, each from a generator of its own.
_BLOCK_ENTRIES = 2**14


def per_trial(
    seed: int,
    purpose: str,
    system: System,
    trials: range,
    out: np.ndarray,
    fill: Callable[[np.random.Generator, np.ndarray], None],
) -> np.ndarray:
    """Fill `out`, whose first axis is `trials`, block by block."""
    block = max(1, _BLOCK_ENTRIES // max(1, math.prod(out.shape[1:])))
    for first in range(trials.start - trials.start % block, trials.stop, block):
        key = hashlib.sha256(f"{seed} {purpose} {system} {first}".encode()).digest()
        generator = np.random.Generator(np.random.SFC64(int.from_bytes(key)))
        part = out[max(first - trials.start, 0) : first + block - trials.start]
        if first >= trials.start:
            fill(generator, part)
        else:
            from_first = np.empty((trials.start - first + len(part), *out.shape[1:]), out.dtype)
            fill(generator, from_first)
            part[:] = from_first[trials.start - first :]
    return out


def gaussian(
    seed: int, purpose: str, system: System, trials: range, shape: tuple[int, ...]
) -> np.ndarray:
    """CN(0, 1), [trial, *shape]."""

    def fill(generator: np.random.Generator, out: np.ndarray) -> None:
        parts = out.view(float)
        generator.standard_normal(out=parts)
        parts *= math.sqrt(0.5)

    return per_trial(seed, purpose, system, trials, np.empty((len(trials), *shape), complex), fill)


def uniform(
    seed: int, purpose: str, system: System, trials: range, shape: tuple[int, ...]
) -> np.ndarray:
    """Uniform on [0, 1), [trial, *shape]."""

    def fill(generator: np.random.Generator, out: np.ndarray) -> None:
        generator.random(out=out)

    return per_trial(seed, purpose, system, trials, np.empty((len(trials), *shape)), fill)


@kernel("U")
def _orthonormalise(system: System, U: Array) -> None:
    for k in each(system.K, unroll=False):
        X = precoders(system, U, k)
        X.assign(gram_schmidt(X))


def random_starts(system: System, seed: int, trials: range, starts: int) -> np.ndarray:
    """U0, [start, trial, user, M, stream], with orthonormal columns."""
    mask = system.precoder_mask
    U0 = np.stack([gaussian(seed, f"start {s}", system, trials, mask.shape) for s in range(starts)])
    if not system.has_equal_users:
        U0[:, :, ~mask] = 0
    _orthonormalise(system, U=U0.reshape(-1, *mask.shape))
    return U0


@kernel("U", "shortest")
def _normalise(system: System, U: Array, shortest: Array) -> None:
    shortest.set(math.inf)
    for k in each(system.K, unroll=False):
        X = precoders(system, U, k)
        for l in each(X.columns):
            shortest.set(minimum(X.norm2(l), shortest.value))
        X.assign(normalised(X))


def unit_columns(U0: np.ndarray, system: System) -> np.ndarray:
    U = U0.copy() if system.has_equal_users else U0 * system.precoder_mask
    shortest = np.zeros(len(U))
    _normalise(system, U=U, shortest=shortest)
    if not shortest.all():
        raise FairstreamError("U0 has a column of zeros. For unequal users, give system=")
    return U
