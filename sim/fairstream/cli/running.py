"""`fairstream run`."""

import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from fairstream.engine.advice import announced_plan
from fairstream.engine.inventory import Inventory, has_report, has_tables
from fairstream.engine.plan import Plan
from fairstream.engine.progress import Progress
from fairstream.errors import FairstreamError
from fairstream.results import overview
from fairstream.storage import layout
from fairstream.values import count
from fairstream.workflow.launch import Wait, follow, on_one_core, snakemake_call, with_snakemake

# With these, Snakemake runs no job, and what it prints is the answer.
_QUESTIONS = {
    *("-n", "--dry-run", "--dryrun", "--dag", "--rulegraph", "--filegraph", "--d3dag"),
    *("-S", "--summary", "-D", "--detailed-summary", "--lc", "--list-changes", "--lint"),
    *("--list-input-changes", "--list-params-changes", "-l", "--list", "--list-rules"),
    *("--report", "--delete-all-output"),
}


def run_study(
    study: Path,
    config: dict[str, str],
    cores: str | None,
    profile: str | None,
    options: tuple[str, ...],
) -> None:
    flags = {option.split("=")[0] for option in options}
    if flags & {"--configfile", "--configfiles"}:
        raise FairstreamError("the study is the only configuration file. Set its keys by --config.")
    if cores not in (None, "all"):
        cores = str(count("--cores", cores, 1, 10**6))
    plan = announced_plan(study, config)
    is_simulated = Inventory(plan).is_simulated()  # meets damage before anything starts
    arguments = _from_results(plan, options)
    is_plain = not profile and set(arguments) <= {"all", "tables"}
    wants_report = set(arguments) != {"tables"}
    if cores or not profile:
        arguments += ["--cores", cores or "all"]

    if flags & _QUESTIONS:
        command, environment = snakemake_call(plan, arguments, profile)
        sys.exit(subprocess.run(command, env=environment).returncode)

    def show_numbers() -> None:
        print(f"\n{overview.as_text(plan.folder, plan.study)}\n", flush=True)

    notes = []
    if is_plain and is_simulated and has_tables(plan):
        show_numbers()
        if wants_report and not has_report(plan):
            notes = _follow(plan, on_one_core(plan, report=True), lambda: None)
    elif is_plain and (cores == "1" or is_simulated):
        notes = _follow(plan, on_one_core(plan, wants_report), show_numbers)
    else:
        notes = _follow(plan, with_snakemake(plan, arguments, profile), show_numbers)
    if has_report(plan):
        print(f"Report: {plan.folder / layout.REPORT}")
    elif has_tables(plan):
        print(f"Tables: {plan.folder}")
    else:
        print(f"The tables are still to be made. The log: {plan.folder / layout.LOG}")
    for note in notes:
        print(note)


def _follow(
    plan: Plan, start: AbstractContextManager[Wait], on_tables: Callable[[], None]
) -> list[str]:
    progress = Progress(plan)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return follow(plan, start, progress, on_tables)
    except KeyboardInterrupt:
        progress.say("Stopped. Finished shards are kept: run again to continue.")
        sys.exit(130)
    finally:
        progress.clear()


def _from_results(plan: Plan, options: tuple[str, ...]) -> list[str]:
    """Snakemake works in the results folder, but the user's paths start where they are."""
    targets = {plan.folder / name: name for name in (*layout.PUBLISHED, layout.REPORT)}
    arguments: list[str] = []
    for option in options:
        if option.startswith("--report="):
            arguments.append("--report")
            option = option.removeprefix("--report=")
        if arguments[-1:] == ["--report"] and not option.startswith("-"):
            option = str(Path(option).resolve())
        elif "/" in option:
            option = targets.get(Path(option).resolve(), option)
        arguments.append(option)
    return arguments
