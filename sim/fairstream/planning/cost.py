"""Rough costs, for cutting shards and asking a cluster for resources. No result depends on them."""

from functools import cache

from fairstream.link.modulation import Modulation
from fairstream.methods.catalogue import resolve
from fairstream.model.system import System
from fairstream.simulation.cell import Cell, parse_file_name

START_SECONDS = 0.5
_SHARD_SECONDS = 10
_MOST_SHARD_TRIALS = 2**18
_GROUP_SECONDS, _GROUP_FILES = 60, 16
_TRACED_STEP_SECONDS = 5e-5
_PASS_SECONDS = 2e-7  # one iteration of max_sinr on (4x4,2)^3
_IN_NUMPY = 100  # a method that costs so many passes also holds many copies of its arrays


def _pass_seconds(system: System) -> float:
    n, d = max(system.M, system.N), system.d
    work = system.K * (system.K * n * n * d + n**3 / 3 + 20) / 412
    is_unrolled = system.has_equal_users and max(n, system.K) <= 6
    return _PASS_SECONDS * work * (1 if is_unrolled else 3)


def _design_seconds(cell: Cell, iterations: float) -> float:
    passes = cell.costs[0][0] * (iterations + 1) + 15
    return cell.source.starts * _pass_seconds(cell.source.shape) * passes


def _iterations(cell: Cell) -> float:
    if (ending := cell.ending).kind == "iter":
        return ending.value
    return cell.costs[0][1] / (20 if ending.value >= 1e-3 else 1)


def default_shard_trials(cell: Cell) -> int:
    """A power of two that depends on nothing else, so that other edits keep the shards."""
    seconds = _design_seconds(cell, _iterations(cell))
    return min(max(8, 1 << int(_SHARD_SECONDS / seconds / 2).bit_length()), _MOST_SHARD_TRIALS)


def seconds(cell: Cell, trials: int, *, at_worst: bool = False) -> float:
    """Of one shard. At worst, every trial runs to `max_iterations`."""
    system, iterations = cell.source.shape, _iterations(cell)
    if cell.ending.kind != "iter":
        iterations *= 10 ** (min(cell.snr_db - 40, 0) / 30)
    iterations = cell.max_iterations if at_worst else min(iterations, cell.max_iterations)
    design = _design_seconds(cell, iterations)
    passes = sum(max(cost, 10) for cost, _ in cell.costs[1:]) * (10 if at_worst else 1)
    detection = 0.0
    for modulation, detector, _ in cell.curves:
        size = Modulation(modulation).size
        candidates = size ** (system.d - 1) if _is_joint(detector) else 10 * size**0.5
        detection += cell.symbols * system.K * system.d * (5e-8 + 2e-9 * system.d * candidates)
    rules = _pass_seconds(system) * passes + len(cell.rules) * detection
    traces = min(cell.trace, trials) * (iterations + 300 * len(cell.rules)) * _TRACED_STEP_SECONDS
    return START_SECONDS + max(trials, 8) * (design + rules) + traces


@cache
def _is_joint(detector: str) -> bool:
    return resolve("detector", detector).form.is_joint


def groups(cells: dict[str, Cell], files: list[str]) -> dict[str, str]:
    """For each file, the job on a cluster that makes it: up to a minute's work, or one file."""
    group_of = {}
    for kind in "inputs", "shards":
        number, members, total = 0, 0, 0.0
        for name in (name for name in files if name.startswith(kind)):
            owner, trials = parse_file_name(name)
            more = seconds(cells[owner], len(trials)) if kind == "shards" else START_SECONDS
            if members == _GROUP_FILES or (members and total + more > _GROUP_SECONDS):
                number, members, total = number + 1, 0, 0.0
            group_of[name], members, total = f"{kind}_{number}", members + 1, total + more
    return group_of


def memory_mb(cell: Cell) -> int:
    source, streams = cell.source, cell.source.shape.K * cell.source.shape.d
    copies = 24 if cell.costs[0][0] >= _IN_NUMPY else 8
    return 500 + (copies * max(source.block, 8) * source.trial_bytes + 128 * streams**2) // 2**20


def disk_bytes(cell: Cell, trials: int) -> int:
    """Of a shard, and of its rows in the published tables."""
    columns = 22 + (4 + 3 * cell.source.shape.d) * cell.source.shape.K
    rows = 3 * 8 * columns * trials * cell.save_trials
    return len(cell.rules) * (16_000 + 4000 * len(cell.curves) + rows)
