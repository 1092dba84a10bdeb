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

from fairstream import lifetime
from fairstream.cli.text import duration
from fairstream.cli.work import schedule_of, work_of
from fairstream.errors import PREFIX, WARNING, FairstreamError
from fairstream.planning.digest import PACKAGE
from fairstream.planning.schedule import Schedule
from fairstream.storage.layout import LOG
from fairstream.values import count
from fairstream.workflow import PLAN_VARIABLE

# A wheel carries the workflow inside the package; a checkout has it at its root.
WORKFLOW = PACKAGE / "packaged" if (PACKAGE / "packaged").is_dir() else PACKAGE.parents[1]
_PROFILES = WORKFLOW / "workflow" / "profiles"
_DRY_RUN = {"-n", "--dry-run", "--dryrun"}


def run_study(
    study: Path, cores: str | None, profile: str | None, options: tuple[str, ...]
) -> None:
    schedule = schedule_of(study)
    folder = schedule.plan.folder
    command = _command(cores, profile, ("--directory", str(folder), *options))
    schedule.freeze()
    # The plan goes by name, so Snakemake's own YAML reader never sees the study.
    environment = (
        os.environ | lifetime.as_parent() | {PLAN_VARIABLE: str(folder / schedule.plan_file)}
    )
    with (folder / LOG).open("a+", encoding="utf-8", errors="replace") as log:
        start = log.tell()
        with subprocess.Popen(command, env=environment, stdout=log, stderr=log) as snakemake:
            try:
                signal.signal(signal.SIGTERM, signal.default_int_handler)
                _follow(snakemake, schedule)
            except KeyboardInterrupt:
                snakemake.terminate()
                snakemake.wait()
                print("Stopped. Finished shards are kept: run again to go on.", file=sys.stderr)
                sys.exit(130)
        log.seek(start)
        output = log.read()
    for warning in _ours(WARNING, output):
        print(WARNING + warning, file=sys.stderr)
    if snakemake.returncode:
        raise FairstreamError(f"{_cause(output)}\nThe whole log: {folder / LOG}")
    if _DRY_RUN & set(options) or not schedule.has_report():
        print(output, end="")
    else:
        from fairstream.cli.headline import show_headline

        show_headline(folder)


def _command(cores: str | None, profile: str | None, options: tuple[str, ...]) -> list[str]:
    command = [sys.executable, "-P", "-m", "snakemake", "--snakefile", str(WORKFLOW / "Snakefile")]
    command += ["--workflow-profile", str(_PROFILES / "default")]
    if profile:
        is_ours = not Path(profile).exists() and (_PROFILES / profile).is_dir()
        command += ["--profile", str(_PROFILES / profile) if is_ours else profile]
    if cores or not profile:
        number = "all" if cores in (None, "all") else str(count("--cores", cores, 1, 10**6))
        command += ["--cores", number]
    if {"--config", "-C", "--configfile", "--configfiles"} & {x.split("=")[0] for x in options}:
        raise FairstreamError("the study file is the whole configuration: edit it instead")
    return [*command, *options]


def _follow(snakemake: subprocess.Popen, schedule: Schedule) -> None:
    """The bar is of estimated cost, and the time left comes from how fast that has fallen."""
    columns = "{task.description}", BarColumn(), TaskProgressColumn()
    with Progress(*columns, TextColumn("{task.fields[left]}"), console=Console(stderr=True)) as bar:
        task, began, done_before = bar.add_task("", left=""), time.monotonic(), None
        while True:
            running, looked = snakemake.poll() is None, time.monotonic()
            needed = schedule.needed()
            whole, left = work_of(schedule, needed), work_of(schedule, schedule.missing(needed))
            done = whole.seconds - left.seconds
            done_before = done if done_before is None else done_before
            if not running:
                outlook = f"in {duration(looked - began)}"
            elif not left.shards:
                outlook = "adding up"
            elif done > done_before:
                pace = (looked - began) / (done - done_before)
                outlook = f"about {duration(left.seconds * pace)} left"
            else:
                outlook = "starting"
            description = f"{whole.shards - left.shards:,} of {whole.shards:,} shards"
            bar.update(
                task, description=description, total=whole.seconds, completed=done, left=outlook
            )
            if not running:
                return
            with suppress(subprocess.TimeoutExpired):
                snakemake.wait(max(0.5, 50 * (time.monotonic() - looked)))


def _cause(output: str) -> str:
    """Our jobs' own messages, or else the end of what Snakemake said."""
    last = (line[:300] for line in output.splitlines()[-25:])
    return "\n".join(_ours(PREFIX, output) or ["Snakemake stopped:", *last])


def _ours(prefix: str, output: str) -> list[str]:
    lines = (line.partition(prefix)[2] for line in output.splitlines() if prefix in line)
    return list(dict.fromkeys(lines))
