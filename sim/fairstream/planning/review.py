"""Decide which points have counted enough errors."""

from fairstream.planning.plan import Plan, Point
from fairstream.planning.schedule import Schedule
from fairstream.simulation.cell import file_name
from fairstream.storage import shards
from fairstream.storage.files import write_json
from fairstream.storage.moments import Moments


def review(plan: Plan, round_: int) -> None:
    schedule = Schedule(plan)
    enough = [
        number
        for number, (point, trials) in enumerate(
            zip(plan.points, schedule.progress()[1], strict=True)
        )
        if point.min_errors
        and point.is_at_look(round_, trials)
        and fewest_errors(_total(plan, point, trials)) >= point.min_errors
    ]
    write_json(plan.folder / schedule.review_file.format(round=round_), enough)


def fewest_errors(total: dict[str, Moments]) -> int:
    """Over a point's curves, of the errors of all streams together."""
    return min(int(each.sums[-1, 0]) for name, each in total.items() if " errors " in name)


def _total(plan: Plan, point: Point, trials: int) -> dict[str, Moments]:
    total: dict[str, Moments] = {}
    for part in point.shards(trials):
        with shards.reading(plan.folder, file_name(point.cell, part)) as shard:
            total = shards.added(total, shard.moments())
    return total
