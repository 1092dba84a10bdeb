"""Rough costs, for cutting work and asking a cluster for resources. No result depends on them."""

from functools import cache
from pathlib import Path

from fairstream.engine.identity import Cell, Part, Shard, Source
from fairstream.methods.catalogue import resolve
from fairstream.methods.modulation import Modulation
from fairstream.model.system import System
from fairstream.values import beside

_FILE_SECONDS = 5e-3
_SHARD_SECONDS = 10
_MOST_SHARD_TRIALS = 2**18
_TRACED_STEP_SECONDS = 5e-5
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


def _iterations(cell: Cell) -> float:
    """At a high SNR."""
    ending = cell.ending
    if ending.kind == "iter":
        return ending.value
    return cell.steps / (20 if ending.value >= 1e-3 else 1)


def default_shard_trials(cell: Cell) -> int:
    """A power of two that depends on nothing else, so that other edits keep the shards."""
    seconds = _design_seconds(cell, _iterations(cell))
    return min(max(8, 1 << int(_SHARD_SECONDS / seconds / 2).bit_length()), _MOST_SHARD_TRIALS)


def seconds(shard: Shard) -> float:
    cell, trials = shard.cell, len(shard.trials)
    iterations = _iterations(cell)
    if cell.ending.kind != "iter":
        iterations = min(iterations * 10 ** (min(cell.snr_db - 40, 0) / 30), cell.max_iterations)
    each = 0 if shard.designs else _design_seconds(cell, iterations)
    each += sum(_part_seconds(cell.source.shape, part) for part in shard.parts)
    steps = sum(
        max(min(part.traced - shard.trials.start, trials), 0) * (300 if part.rule else iterations)
        for part in shard.parts
    )
    return _FILE_SECONDS + max(trials, 8) * each + steps * _TRACED_STEP_SECONDS


@cache
def _part_seconds(system: System, part: Part) -> float:
    """For one trial."""
    if not part.curve:
        return _pass_seconds(system) * (part.cost + _MEASURING_PASSES)
    size = Modulation(part.curve.modulation).size
    is_joint = resolve("detector", part.curve.detector).runner.is_joint
    candidates = size ** (system.d - 1) if is_joint else 10 * size**0.5
    return part.symbols * system.K * system.d * (5e-8 + 2e-9 * system.d * candidates)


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
    system = shard.cell.source.shape
    by_trial = {
        "measures": 3 * 8 * (22 + (4 + 3 * system.d) * system.K),
        "design": system.K * system.d * (16 * (system.M + system.N) + 8),
    }
    kept = (part.kind for part in shard.parts if part.save_trials or part.kind == "design")
    return 4000 * len(shard.parts) + len(shard.trials) * sum(by_trial.get(x, 24) for x in kept)
