"""`fairstream run`: the packaged Snakefile, behind a progress bar."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from fairstream import processes
from fairstream.cli.log import Log
from fairstream.cli.text import duration
from fairstream.engine import cost
from fairstream.engine.advice import announced_plan
from fairstream.engine.schedule import Schedule
from fairstream.errors import NOTE, FairstreamError
from fairstream.values import count
from fairstream.workflow import ROOT, SNAKEFILE, plan_environment

_PROFILES = ROOT / "workflow" / "profiles"
_DRY_RUN = {"-n", "--dry-run", "--dryrun"}


def run_study(
    study: Path,
    config: dict[str, str],
    cores: str | None,
    profile: str | None,
    options: tuple[str, ...],
) -> None:
    schedule = Schedule(announced_plan(study, config))
    folder = schedule.plan.folder
    command = _command(cores, profile, (*options, "--directory", str(folder)))
    schedule.state()  # meets damage before Snakemake starts
    schedule.freeze()
    # The plan goes by name, so Snakemake's own YAML reader never sees the study.
    plan_file = plan_environment(folder / schedule.plan_file)
    environment, log = os.environ | processes.as_parent() | plan_file, Log(folder)
    with (
        log.path.open("ab") as output,
        subprocess.Popen(command, env=environment, stdout=output, stderr=output) as snakemake,
    ):
        try:
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            _follow(snakemake, schedule, log)
        except KeyboardInterrupt:
            snakemake.terminate()
            snakemake.wait()
            print("Stopped. Finished shards are kept: run again to go on.", file=sys.stderr)
            sys.exit(130)
    if snakemake.returncode:
        raise FairstreamError(f"{log.cause()}\nThe whole log: {log.path}")
    if _DRY_RUN & set(options) or not schedule.has_tables():
        log.show()
    elif schedule.has_report():
        from fairstream.cli.headline import show_headline

        show_headline(folder)
    else:
        print(f"Tables: {folder}")
    for note in log.lines(NOTE):
        print(note)


def _command(cores: str | None, profile: str | None, options: tuple[str, ...]) -> list[str]:
    command = [sys.executable, "-P", "-m", "fairstream.workflow", "--snakefile", SNAKEFILE]
    command += ["--workflow-profile", str(_PROFILES / "default")]
    if profile:
        is_ours = not Path(profile).exists() and (_PROFILES / profile).is_dir()
        command += ["--profile", str(_PROFILES / profile) if is_ours else profile]
    if cores or not profile:
        number = "all" if cores in (None, "all") else str(count("--cores", cores, 1, 10**6))
        command += ["--cores", number]
    if {"--configfile", "--configfiles"} & {option.split("=")[0] for option in options}:
        raise FairstreamError("the study is the only configuration file. Set its keys by --config.")
    return [*command, *options]


def _follow(snakemake: subprocess.Popen, schedule: Schedule, log: Log) -> None:
    """The bar is of estimated cost, and the time left comes from how fast that has fallen."""
    columns = "{task.description}", BarColumn(), TaskProgressColumn()
    seconds: dict[tuple, float] = {}  # of every shard that has been pending
    with Progress(*columns, TextColumn("{task.fields[left]}"), console=Console(stderr=True)) as bar:
        task, began = bar.add_task("", left=""), time.monotonic()
        while True:
            running, looked = snakemake.poll() is None, time.monotonic()
            log.relay()
            state = schedule.state()
            pending = {(x.cell.name, x.trials): cost.seconds(x) for x in state.orders}
            left, whole = sum(pending.values()), sum((seconds := seconds | pending).values())
            if not running:
                outlook = f"in {duration(looked - began)}"
            elif not pending:
                outlook = "adding up"
            elif len(pending) < len(seconds):
                outlook = f"about {duration(left * (looked - began) / (whole - left))} left"
            else:
                outlook = "starting"
            bar.update(
                task,
                description=f"{state.done:,} of {state.done + len(pending):,} shards",
                total=1,
                completed=1 - left / (whole or 1),
                left=outlook,
            )
            if not running:
                return
            with suppress(subprocess.TimeoutExpired):
                snakemake.wait(max(0.5, 50 * (time.monotonic() - looked)))
