"""Rough costs, for cutting work and asking a cluster for resources. No result depends on them."""

from functools import cache
from pathlib import Path

from fairstream.engine.identity import Cell, Source
from fairstream.engine.part import Shard
from fairstream.model.system import System
from fairstream.plugins.record import Method
from fairstream.solvers import work
from fairstream.solvers.solver import Solver
from fairstream.values import beside

_FILE_SECONDS = 5e-3
_SHARD_SECONDS = 10
_MOST_SHARD_TRIALS = 2**18
_SHARED_SECONDS = 0.1  # of estimating a batch
_MULTIPLICATION_SECONDS = 2.5e-10  # on the lanes
_STREAM_SECONDS = 2e-7  # for its columns and their sums
_DRAWN_BYTES_PER_SECOND, _READ_BYTES_PER_SECOND = 3e8, 1e9
_COPIES = 24  # of a block's inputs, which a method in NumPy may hold at once
_READ_IN_PARTS = (".npy", ".h5", ".hdf5")


def step_work(method: Method, system: System) -> float:
    """The multiplications of one step on one channel, as the method's solver states them."""
    if isinstance(method.solver, Solver):
        return method.cost * method.solver.step_work(system)
    return work.in_python(system) if method.is_users else work.one_pass(system)


@cache
def pass_seconds(system: System) -> float:
    return _MULTIPLICATION_SECONDS * work.one_pass(system)


def _design_seconds(cell: Cell, iterations: float) -> float:
    steps = _MULTIPLICATION_SECONDS * cell.cost * max(iterations, 1)
    return cell.source.starts * (pass_seconds(cell.setting.system) + steps)


def _estimating_seconds(source: Source) -> float:
    """Of one trial."""
    if not source.channel.estimator:
        return 0
    solving = 2 * source.covariance_entries * source.shape.M * _MULTIPLICATION_SECONDS
    return solving + source.working_bytes / _DRAWN_BYTES_PER_SECOND


def _channels(cell: Cell, trials: range) -> int:
    """A kernel takes as long for one as for eight."""
    return max(len(trials) * cell.source.samples, 8)


def _most_iterations(cell: Cell) -> float:
    """At a high SNR."""
    ending = cell.ending
    if ending.kind == "iter":
        return ending.value
    return cell.steps / (20 if ending.value >= 1e-3 else 1)


def shares_estimates(source: Source) -> bool:
    """Then a shard is one batch, and the shards of its algorithms follow each other in one job."""
    return source.batch * _estimating_seconds(source) > _SHARED_SECONDS


def default_shard_trials(cell: Cell) -> int:
    """A power of two that depends on nothing else, so that other edits keep the shards."""
    source = cell.source
    if shares_estimates(source):
        return source.batch
    seconds = source.samples * _design_seconds(cell, _most_iterations(cell))
    fitting = 1 << int(_SHARD_SECONDS / seconds / 2).bit_length()
    return min(max(fitting, min(source.batch, 8)), _MOST_SHARD_TRIALS)


def iterations(cell: Cell) -> float:
    if cell.ending.kind == "iter":
        return cell.ending.value
    return min(_most_iterations(cell) * 10 ** (min(cell.snr_db - 40, 0) / 30), cell.max_iterations)


def seconds(shard: Shard) -> float:
    cell, trials = shard.cell, shard.trials
    each = 0 if shard.designs else _design_seconds(cell, iterations(cell))
    inputs = cell.source.trial_bytes / _READ_BYTES_PER_SECOND + _estimating_seconds(cell.source)
    of_parts = sum(part.seconds(cell, trials) for part in shard.parts)
    return _FILE_SECONDS + len(trials) * inputs + _channels(cell, trials) * each + of_parts


def measuring_seconds(cell: Cell, trials: range, cost: dict[str, float]) -> float:
    """For a method of this cost, and the measures of its designs."""
    system = cell.setting.system
    measuring = pass_seconds(system) + system.K * system.d * _STREAM_SECONDS
    method = _MULTIPLICATION_SECONDS * cost[f"{cell.source.system} {cell.link}"]
    return _channels(cell, trials) * (method + measuring)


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
    channels = max(source.batch * source.samples, 8) * source.trial_bytes // source.samples
    working = min(_COPIES * channels, _COPIES * 2**24 + 6 * channels) + 128 * streams**2
    working += 32 * source.batch * source.covariance_entries
    return inputs_mb(source, base) + working // 2**20


def disk_bytes(shard: Shard) -> int:
    """Of a shard, and of its rows in the published tables."""
    by_trial = sum(part.disk_bytes(shard.cell.source) for part in shard.parts)
    return 4000 * len(shard.parts) + len(shard.trials) * by_trial
