"""How much of a study is done."""

from dataclasses import dataclass
from pathlib import Path

from fairstream.planning import cost
from fairstream.planning.neighbours import warn_of_takeover
from fairstream.planning.planner import make_plan, print_warnings
from fairstream.planning.schedule import Schedule
from fairstream.simulation.cell import parse_file_name


def schedule_of(study: Path) -> Schedule:
    plan = make_plan(study)
    print_warnings(plan)
    warn_of_takeover(plan)
    return Schedule(plan)


@dataclass(frozen=True)
class Work:
    """Seconds and bytes are estimates."""

    shards: int
    seconds: float
    bytes: int


def work_of(schedule: Schedule, names: list[str]) -> Work:
    """Of making these inputs and shards."""
    shards, seconds, size = 0, 0.0, 0
    for owner, trials in map(parse_file_name, names):
        if cell := schedule.plan.cells.get(owner):
            shards += 1
            seconds += cost.seconds(cell, len(trials))
            size += cost.disk_bytes(cell, len(trials))
        else:
            seconds += cost.START_SECONDS
            size += schedule.plan.sources[owner].trial_bytes * len(trials)
    return Work(shards, seconds, size)
