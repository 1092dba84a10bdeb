"""Random numbers that are a pure function of the seed, the purpose, the system and the trial."""

import hashlib
import math
from collections.abc import Callable

import numpy as np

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
