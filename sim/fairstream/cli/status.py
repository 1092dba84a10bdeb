"""`fairstream status`."""

from pathlib import Path

from fairstream.engine import cost
from fairstream.engine.advice import announced_plan
from fairstream.engine.identity import Shard
from fairstream.engine.inventory import Inventory, has_report, has_tables
from fairstream.engine.reasons import explanation, reasons
from fairstream.storage.layout import REPORT
from fairstream.text import duration, print_table, size


def show_status(study: Path, config: dict[str, str], explain: bool) -> None:
    plan = announced_plan(study, config)
    inventory = Inventory(plan)
    missing = inventory.missing()
    rows = [_row(inventory, name) for name in plan.study["experiments"]]
    if len(rows) > 1:  # experiments can share files, so this is not their sum
        rows.append(_row(inventory, None))
    print_table(["experiment", "shards done", "to do", "CPU time left", "disk to add"], rows)

    print("\nTime and disk are rough estimates.", *reasons(plan, missing), sep="\n")
    if inventory.round is not None:
        most = sum(
            cost.seconds(Shard(point.cell, range(count, point.trials), point.parts))
            for point, count in zip(plan.points, inventory.trials, strict=True)
            if point.has_reached(inventory.round, count) and count < point.trials
        )
        print(f"Reaching min_errors or precision may take up to {duration(most)} more.")
    if missing.files or not has_tables(plan):
        print(f"The tables and the report are still to be made, in {plan.folder}")
    elif not has_report(plan):
        print(f"The report is still to be made, from the finished tables in {plan.folder}")
    else:
        print(f"The tables and the report are up to date: {plan.folder / REPORT}")
    if explain:
        print(*explanation(plan), sep="\n")


def _row(inventory: Inventory, experiment: str | None) -> tuple:
    plan, missing = inventory.plan, inventory.missing(experiment)
    inputs = map(plan.owner_of, missing.inputs)
    disk = sum(source.trial_bytes * len(trials) for source, trials in inputs)
    disk += sum(map(cost.disk_bytes, missing.shards))
    to_do = len(missing.shards)
    done = inventory.shard_count(experiment) - to_do
    return experiment or "(all)", done, to_do, duration(missing.seconds(plan)), size(disk)
