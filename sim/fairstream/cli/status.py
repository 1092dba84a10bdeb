"""`fairstream status`."""

from pathlib import Path

from fairstream.cli.text import duration, print_table, size
from fairstream.engine import cost
from fairstream.engine.advice import announced_plan
from fairstream.engine.identity import Shard
from fairstream.engine.plan import Plan
from fairstream.engine.reasons import reasons
from fairstream.engine.schedule import Schedule, State
from fairstream.storage.layout import REPORT


def show_status(study: Path, config: dict[str, str]) -> None:
    schedule = Schedule(plan := announced_plan(study, config))
    (unreviewed, trials), state = schedule.progress(), schedule.state()
    rows = [_row(plan, name, schedule.state(name)) for name in plan.study["experiments"]]
    if len(rows) > 1:  # experiments can share files, so this is not their sum
        rows.append(_row(plan, "(all)", state))
    print_table(["experiment", "shards done", "to do", "CPU time left", "disk to add"], rows)

    print("\nTime and disk are rough estimates.", *reasons(plan, state), sep="\n")
    if unreviewed is not None:
        most = sum(
            cost.seconds(Shard(point.cell, range(count, point.trials), point.parts))
            for point, count in zip(plan.points, trials, strict=True)
            if point.has_reached(unreviewed, count) and count < point.trials
        )
        print(f"Points short of their min_errors or precision can add up to {duration(most)}.")
    if not (state.is_complete and schedule.has_tables()):
        print(f"The tables and the report are still to be made, in {plan.folder}")
    elif not schedule.has_report():
        print(f"The report is still to be made, from the finished tables in {plan.folder}")
    else:
        print(f"The tables and the report are up to date: {plan.folder / REPORT}")


def _row(plan: Plan, name: str, state: State) -> tuple:
    inputs = map(plan.owner_of, state.inputs)
    disk = sum(source.trial_bytes * len(trials) for source, trials in inputs)
    disk += sum(map(cost.disk_bytes, state.orders))
    return name, state.done, len(state.orders), duration(state.seconds(plan)), size(disk)
