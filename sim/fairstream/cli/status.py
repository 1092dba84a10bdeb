"""`fairstream status`."""

from pathlib import Path

from fairstream.cli.text import duration, print_table, size
from fairstream.cli.work import schedule_of, work_of
from fairstream.planning import cost
from fairstream.planning.schedule import Schedule
from fairstream.storage.layout import REPORT


def show_status(study: Path) -> None:
    schedule = schedule_of(study)
    plan, (unreviewed, trials) = schedule.plan, schedule.progress()
    files: dict[str, dict[str, None]] = {}
    for point, count in zip(plan.points, trials, strict=True):
        files.setdefault(point.experiment, {}).update(dict.fromkeys(schedule.files(point, count)))
    rows = [_row(schedule, experiment, list(names)) for experiment, names in files.items()]
    if len(rows) > 1:  # experiments can share files, so this is not their sum
        rows.append(_row(schedule, "(all)", schedule.needed()))
    print_table(["experiment", "shards done", "to do", "CPU time left", "disk to add"], rows)

    print("\nTime and disk are rough estimates.")
    if unreviewed is not None:
        pairs = zip(plan.points, trials, strict=True)
        most = sum(
            cost.seconds(point.cell, point.trials - count)
            for point, count in pairs
            if point.is_at_look(unreviewed, count) and count < point.trials
        )
        print(f"Points that have not reached min_errors can add up to {duration(most)}.")
    if not schedule.has_tables():
        print(f"The tables and the report are still to be made, in {plan.folder}")
    elif not schedule.has_report():
        print(f"The report is still to be made, from the finished tables in {plan.folder}")
    else:
        print(f"The tables and the report are up to date: {plan.folder / REPORT}")


def _row(schedule: Schedule, name: str, files: list[str]) -> tuple:
    whole, left = work_of(schedule, files), work_of(schedule, schedule.missing(files))
    return name, whole.shards - left.shards, left.shards, duration(left.seconds), size(left.bytes)
