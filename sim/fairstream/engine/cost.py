"""Rough costs, for cutting work and asking a cluster for resources. No result depends on them."""

from functools import cache
from pathlib import Path

from fairstream.engine.identity import Cell, Source
from fairstream.engine.part import Shard
from fairstream.model.system import System
from fairstream.values import beside

_FILE_SECONDS = 5e-3
_SHARD_SECONDS = 10
_MOST_SHARD_TRIALS = 2**18
_PASS_SECONDS = 2e-7  # one iteration of max_sinr on (4x4,2)^3
_MEASURING_PASSES = 15
_DRAWN_BYTES_PER_SECOND = 3e8
_IN_NUMPY = 100  # a method that costs so many passes also holds many copies of its arrays
_READ_IN_PARTS = (".npy", ".h5", ".hdf5")


@cache
def _pass_seconds(system: System) -> float:
    n, d = max(system.M, system.N), system.d
    work = system.K * (system.K * n * n * d + n**3 / 3 + 20) / 412
    is_unrolled = system.has_equal_users and max(n, system.K) <= 6
    return _PASS_SECONDS * work * (1 if is_unrolled else 3)


def _design_seconds(cell: Cell, iterations: float) -> float:
    passes = cell.cost * (iterations + 1) + 15
    return cell.source.starts * _pass_seconds(cell.source.shape) * passes


def _most_iterations(cell: Cell) -> float:
    """At a high SNR."""
    ending = cell.ending
    if ending.kind == "iter":
        return ending.value
    return cell.steps / (20 if ending.value >= 1e-3 else 1)


def default_shard_trials(cell: Cell) -> int:
    """A power of two that depends on nothing else, so that other edits keep the shards."""
    seconds = _design_seconds(cell, _most_iterations(cell))
    return min(max(8, 1 << int(_SHARD_SECONDS / seconds / 2).bit_length()), _MOST_SHARD_TRIALS)


def iterations(cell: Cell) -> float:
    if cell.ending.kind == "iter":
        return cell.ending.value
    return min(_most_iterations(cell) * 10 ** (min(cell.snr_db - 40, 0) / 30), cell.max_iterations)


def seconds(shard: Shard) -> float:
    cell, trials = shard.cell, shard.trials
    each = 0 if shard.designs else _design_seconds(cell, iterations(cell))
    of_parts = sum(part.seconds(cell, trials) for part in shard.parts)
    return _FILE_SECONDS + max(len(trials), 8) * each + of_parts


def measuring_seconds(cell: Cell, trials: range, passes: float) -> float:
    """For a method that takes so many passes, and the measures of its designs."""
    return max(len(trials), 8) * _pass_seconds(cell.source.shape) * (passes + _MEASURING_PASSES)


def inputs_seconds(source: Source, trials: range) -> float:
    return _FILE_SECONDS + len(trials) * source.trial_bytes / _DRAWN_BYTES_PER_SECOND


def inputs_mb(source: Source, base: Path) -> int:
    """Some formats of channel file must be loaded whole, and expand as they are."""
    file = beside(base, source.channel.file) if source.channel.file else None
    whole = file.stat().st_size if file and file.exists() else 0
    loaded = 0 if file and file.suffix.lower() in _READ_IN_PARTS else 8 * whole
    return 500 + (loaded + 6 * source.block * source.trial_bytes) // 2**20


def memory_mb(cell: Cell, base: Path) -> int:
    source, streams = cell.source, cell.source.shape.K * cell.source.shape.d
    copies = 24 if cell.cost >= _IN_NUMPY else 8
    working = copies * max(source.block, 8) * source.trial_bytes + 128 * streams**2
    return inputs_mb(source, base) + working // 2**20


def disk_bytes(shard: Shard) -> int:
    """Of a shard, and of its rows in the published tables."""
    by_trial = sum(part.disk_bytes(shard.cell.source.shape) for part in shard.parts)
    return 4000 * len(shard.parts) + len(shard.trials) * by_trial
