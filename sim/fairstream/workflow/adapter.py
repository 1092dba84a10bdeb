"""A study as the Snakefile sees it.

The files themselves say what is to be done: an input or a shard that exists is right, and the
tables and the report have checksums. Snakemake goes by names and times. So each job's output is an
empty *stamp*, and the stamps are made to agree with the files before Snakemake reads them.
"""

import logging
import os
import re
import secrets
import shlex
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from snakemake.io import ancient
from snakemake.logging import logger

from fairstream import processes
from fairstream.engine.inventory import Inventory, freeze, has_hdf5, has_report, has_tables
from fairstream.engine.plan import Plan
from fairstream.engine.run import Replanning
from fairstream.engine.tasks import (
    LOCAL,
    QUEUED,
    Task,
    finished_tasks,
    forget_tasks,
    read_task,
    split,
)
from fairstream.errors import FairstreamError, as_printed
from fairstream.startup import draw_to_files
from fairstream.storage import formats, layout
from fairstream.storage.files import Checksums, atomically, discard
from fairstream.values import digest, truth
from fairstream.workflow import (
    KEEP_GOING_VARIABLE,
    PLAN_VARIABLE,
    cluster,
    given_plan_file,
    plan_environment,
)

_LONG_AGO_NS = 10**18  # 2001, which every file system can store


class StudyWorkflow:
    def __init__(self, workflow: Any) -> None:
        """It is made in workflow/Snakefile: that of a clone, or the installed copy."""
        self._workflow = workflow  # most of its settings are not there until the Snakefile is read
        root = Path(str(workflow.current_basedir)).resolve().parent
        ours = (root / "Snakefile").resolve(), (root / "workflow/Snakefile").resolve()
        self.is_included = Path(workflow.main_snakefile).resolve() not in ours
        if not self.is_included:
            draw_to_files()
        self._lock: Any = None
        self._command = processes.parent()  # `fairstream run`, if that started us
        self._run = secrets.token_hex(8)
        self._listed: tuple[str, int | None] | None = None  # the plan and round of the tasks
        self._pending: dict[str, Task] = {}
        self._finished: dict[str, Task] = {}
        self.finished_files: list[str] = []
        self.report_files: list[str] = []
        with _without_traceback():
            self.plan = _plan_of(workflow, root, self.is_included)
            self.plan.folder.mkdir(parents=True, exist_ok=True)
            self._replanning = Replanning(self.plan)
            self._prefix = self._choose_prefix()
            self._inventory = Inventory(self.plan)
            self._is_due = {"tables": False, "hdf5": False, "report": False}
            if workflow.is_main_process:
                self._read_folder()  # meets damage here, and not inside Snakemake
        os.environ.update(processes.as_parent())

        self.command = f"{shlex.quote(sys.executable)} -P -m fairstream.workflow.job"
        self.parquet = [self.path(name) for name in layout.PUBLISHED]
        self.hdf5 = self.path(layout.HDF5)
        self.tables = [*self.parquet, self.hdf5]
        self.report = self.path(layout.REPORT)
        self.review_file = self.path(layout.REVIEW.format(digest="{digest}", round="{round}"))
        self.recorded_file = self.path(layout.RECORDED.format(digest="{tasks}"))
        # The short names of targets, such as summary.parquet, with their paths.
        self.short_names: dict[str, str] = {}
        if self._prefix and not self.is_included:
            self.short_names = {x: self.path(x) for x in layout.TARGETS}

    def path(self, name: str) -> str:
        """A file of the results, as rules name it."""
        return self._prefix + name

    def stamp(self, name: str) -> str:
        return self.path(layout.STAMP.format(name=name))

    def log(self, name: str) -> str:
        return self.path(layout.JOB_LOG.format(name=name))

    def code_digest(self) -> str:
        """Of all code behind the tables."""
        groups = set(self.plan.versions.groups) - {self.plan.code["report"]}
        return digest(sorted(groups))

    def begin(self) -> None:
        """Take the folder, and give the jobs what they read."""
        from fairstream.storage.folder import claim

        workflow, folder = self._workflow, self.plan.folder
        processes.stop_on_signals(with_children=workflow.local_exec)
        processes.end_with(self._command)
        with _without_traceback():
            self._lock = claim(folder, self._command)
            os.environ.update(plan_environment(freeze(self.plan)))
            if workflow.execution_settings.keep_going:
                os.environ[KEEP_GOING_VARIABLE] = "1"
            if self._is_forced("inputs", "shard"):
                forget_tasks(folder, keep=self._pending)
            if self._is_forced("aggregate"):  # so that it reads and checks every shard
                discard(folder, layout.FRAGMENTS)
            if self._is_forced("report"):
                discard(folder, layout.SECTIONS)
            for task in self._pending.values():
                task.write(folder)
            _undo_future_times(folder)
            if not workflow.local_exec:
                cluster.prepare(workflow, self.plan.working_folder)

    def end(self) -> None:
        """Snakemake has touched the rules' outputs, which is no reason to hash them again."""
        checksums = Checksums(self.plan.folder)
        checksums.accept_new_times(layout.TARGETS)
        checksums.save()

    def threads(self, rule: str) -> Callable[[Any], int]:
        """Of the jobs after the shards. On one machine, results.h5 shares the report's cores."""

        def of_job(_: Any) -> int:
            workflow = self._workflow
            if workflow.remote_exec or not workflow.local_exec:
                return 1 if rule == "hdf5" else cluster.cores(self.plan)
            return 0 if rule == "hdf5" else workflow.resource_settings.cores or 1

        return of_job

    def numbers(self, checkpoints: Any, table: str = "summary") -> Callable[[Any], str]:
        """For a user's rule: an input that changes only when this table's numbers do."""

        def copy(_: Any) -> str:
            from fairstream.storage.published import copy_if_changed

            if not (has_tables(self.plan) and Inventory(self.plan).is_simulated()):
                checkpoints.published.get()
            with _without_traceback():
                return self.path(copy_if_changed(self.plan.folder, table))

        return copy

    def trigger(self, name: str) -> str:
        """An input that is newer than the stamp exactly if the tables or the report are due."""
        path = self.path(layout.TRIGGER.format(name=name))
        return path if self._is_due[name] else ancient(path)

    def tasks(self, _: Any = None) -> list[str]:
        """The stamps of all tasks up to the next review."""
        if not self._workflow.is_main_process:
            return []
        self._update_tasks()
        finished = [ancient(self.stamp(name)) for name in self._finished]
        return finished + [self.stamp(name) for name in self._pending]

    def tasks_after_checkpoints(self, checkpoints: Any) -> list[str]:
        """Asking for a checkpoint that is not there makes Snakemake run it, and then ask again."""
        if self._lock:
            self._plan_again()
        if self.plan.versions.records and self._is_running():
            self.tasks()
            if self._pending:
                checkpoints.recorded.get(tasks=digest(self._run, sorted(self._pending)))
        round_ = Inventory(self.plan).round
        if round_ is not None:
            checkpoints.review.get(digest=self.plan.tables_digest, round=round_)
        return self.tasks()

    def _plan_again(self) -> None:
        """If jobs have read more than the plan had listed."""
        with _without_traceback():
            self.plan = self._replanning.after(self.plan)

    def _is_running(self) -> bool:
        workflow = self._workflow
        return workflow.is_main_process and workflow.execution_settings and not workflow.dryrun

    def inputs_of_shard(self, wildcards: Any) -> list[str]:
        name = f"shard/{wildcards.task}"
        needed = self._task(name).reads(self.plan)

        def makers(tasks: dict[str, Task]) -> list[str]:
            return [self.stamp(x) for x, task in tasks.items() if needed.intersection(task.inputs)]

        stamps = [ancient(stamp) for stamp in makers(self._finished)]
        if name in self._pending:
            stamps += makers(self._pending)
        return stamps

    def when_inspected(self, _: Any) -> list[str]:
        """Brings the files that exist into `--summary`, `--report` and `--delete-all-output`."""
        if self._workflow.execution_settings is not None:
            return []
        return self.finished_files[:1] + self.report_files[:1]

    def is_shown(self, path: str) -> bool:
        """Whether this file of the report goes into Snakemake's own."""
        return not self._is_due["report"] and path.endswith((".png", ".csv"))

    def minutes(self, rule: str) -> Callable[[Any, int], int]:
        def of_job(wildcards: Any, attempt: int) -> int:
            if rule in ("inputs", "shard"):
                seconds = cluster.task_seconds(self.plan, self._task(f"{rule}/{wildcards.task}"))
            else:
                seconds = cluster.reading_seconds(self.plan)
            return cluster.minutes(self.plan, seconds, attempt)

        return of_job

    def megabytes(self, rule: str) -> Callable[[Any, int], int]:
        def of_job(wildcards: Any, attempt: int) -> int:
            return attempt * self._task(f"{rule}/{wildcards.task}").megabytes(self.plan)

        return of_job

    def _choose_prefix(self) -> str:
        """Paths start at the working directory, as in any workflow, unless they cannot."""
        plan = self.plan
        relative = os.path.relpath(plan.base / plan.study.get("results", f"results/{plan.name}"))
        if Path(relative).resolve() != plan.folder:  # the first keeps the links that the user sees
            relative = os.path.relpath(plan.folder)
        if self.is_included:
            if re.search("[{}]", relative):
                raise FairstreamError(
                    f"Snakemake takes the braces in {relative} for wildcards. Rename it."
                )
        elif re.search(r"[^\w ./+-]", relative):  # executors pass paths through a shell
            os.chdir(plan.folder)
            return ""
        return "" if relative == "." else f"{relative}/"

    def _read_folder(self) -> None:
        plan, inventory = self.plan, self._inventory
        tables_are_due = not (inventory.is_simulated() and has_tables(plan))
        self._is_due = {
            "tables": tables_are_due,
            "hdf5": tables_are_due or not has_hdf5(plan),
            "report": tables_are_due or not has_report(plan),
        }
        record = formats.report(plan.folder) or {"files": {}}
        report = [
            layout.REPORT,
            *sorted({*record["files"], layout.REPORT_RECORD} - {layout.REPORT}),
        ]
        _date_stamp(plan.folder, "tables", [*layout.TARGETS, *report], tables_are_due)
        _date_stamp(plan.folder, "hdf5", [layout.HDF5], self._is_due["hdf5"])
        _date_stamp(plan.folder, "report", report, self._is_due["report"])

        simulated = [*inventory.inputs_in_use(), *inventory.shards_in_use()]
        tables = (formats.provenance(plan.folder) or {"files": {}})["files"]
        further = sorted({*tables, layout.HDF5_RECORD} - {*layout.TARGETS})
        further = [name for name in further if (plan.folder / name).exists()]
        self.finished_files = [self.path(name) for name in (*simulated, *further)]
        self.report_files = [
            self.path(name)
            for name in report[1:]
            if (plan.folder / name).exists() and not re.search("[{}]", name)
        ]
        _hush_missing_metadata({*self.finished_files, *self.report_files})

    def _update_tasks(self) -> None:
        """Once for each plan and round."""
        workflow, plan = self._workflow, self.plan
        is_first = self._listed is None
        inventory = self._inventory if is_first else Inventory(plan)
        if self._listed == (plan.digest, inventory.round):
            return
        self._listed = plan.digest, inventory.round
        anew = is_first and self._is_forced("inputs", "shard")
        missing = inventory.missing(anew=anew)
        if workflow.dryrun and not anew:
            from fairstream.engine.reasons import reasons

            for reason in reasons(plan, missing):
                print(reason, flush=True)
        if workflow.local_exec:
            tasks = split(plan, missing, workflow.resource_settings.cores or 1, LOCAL)
        else:
            tasks = split(plan, missing, workflow.resource_settings.nodes or 1, QUEUED)
        if anew:
            self._pending = {task.name: task.forced(plan.folder) for task in tasks}
            return
        self._pending = {task.name: task for task in tasks}
        self._finished = {
            name: task for name, task in finished_tasks(plan).items() if name not in self._pending
        }
        for task in tasks:
            stamp = plan.folder / layout.STAMP.format(name=task.name)
            # Its files were deleted, unless another run has finished it just now.
            if stamp.exists() and not all((plan.folder / name).exists() for name in task.files):
                stamp.unlink()
            if self._lock:
                task.write(plan.folder)

    def _is_forced(self, *rules: str) -> bool:
        settings = self._workflow.dag_settings
        return settings.forceall or not {*rules}.isdisjoint(settings.forcerun)

    def _task(self, name: str) -> Task:
        """A cluster's node knows only what is on the disk."""
        return self._pending.get(name) or self._finished.get(name) or read_task(self.plan, name)


@contextmanager
def _without_traceback() -> Iterator[None]:
    try:
        yield
    except (FairstreamError, OSError) as error:
        sys.exit(as_printed(error))


def _plan_of(workflow: Any, root: Path, is_included: bool) -> Plan:
    if frozen := given_plan_file():
        return Plan.read(frozen)
    if workflow.remote_exec:
        raise FairstreamError(
            f"this job was not given {PLAN_VARIABLE}, which names its study. "
            "Have the scheduler export the environment, as `qsub -V` does."
        )

    from fairstream.engine.new_process import NewProcess
    from fairstream.engine.planner import make_draft
    from fairstream.engine.probe import with_records
    from fairstream.engine.reasons import refuse_takeover

    config = dict(workflow.config_settings.config)
    replace = truth("replace", config.pop("replace", False))
    plan = make_draft(*_study_of(workflow, root, config, is_included), processes.in_child)
    if not replace:
        refuse_takeover(plan, "--config replace=true")
    with NewProcess() as process:  # this one holds Snakemake's libraries, and the user's rules
        return with_records(plan, process.call)


def _study_of(workflow: Any, root: Path, config: dict, is_included: bool) -> tuple[Path, dict]:
    """Its file, and the keys that the command line sets."""
    from fairstream.study.model import SETTABLE

    if is_included:  # the other keys are the user's
        if "study" not in workflow.config:
            raise FairstreamError('name the study before the include: config["study"] = "my.yaml"')
        ours = {key: value for key, value in config.items() if key in SETTABLE}
        return Path(workflow.config["study"]), ours
    # Snakemake's own `config` merges files and lets a duplicate key pass, so it is not used.
    studies = workflow.config_settings.configfiles or [root / "config/paper.yaml"]
    if len(studies) > 1:
        raise FairstreamError("give one study with --configfile")
    return Path(workflow.workdir_init, studies[0]), config


def _date_stamp(folder: Path, name: str, products: list[str], is_due: bool) -> None:
    """Date the stamp as the oldest of its products, or before its trigger if they are outdated.

    A missing stamp would not do: Snakemake remakes nothing for a target that exists.
    """
    stamp = folder / layout.STAMP.format(name=name)
    trigger = folder / layout.TRIGGER.format(name=name)
    if is_due or not trigger.exists():
        with atomically(trigger) as temporary:
            temporary.write_text(str(time.time_ns()))  # Snakemake also compares checksums
    times = [(folder / x).stat().st_mtime_ns for x in products if (folder / x).exists()]
    if not times:
        stamp.unlink(missing_ok=True)
        return
    date = _LONG_AGO_NS if is_due else min(times)
    if not stamp.exists() or stamp.stat().st_mtime_ns != date:
        with atomically(stamp) as temporary:
            temporary.touch()
            os.utime(temporary, ns=(date, date))


def _undo_future_times(folder: Path) -> None:
    """Snakemake fails a job whose input is dated after its output, as another clock may cause."""
    now = (folder / layout.RUN_HOLDER).stat().st_mtime_ns  # just written, by the disk's own clock
    patterns = [layout.STAMP.format(name="**/*"), layout.TRIGGER.format(name="*")]
    for pattern in *patterns, *layout.TARGETS:
        for path in folder.glob(pattern):
            if path.stat().st_mtime_ns > now:
                path.touch()


def _hush_missing_metadata(paths: set[str]) -> None:
    """`--report` would warn of each shard, since Snakemake's records are of the stamps."""

    def is_wanted(record: logging.LogRecord) -> bool:
        found = re.match(r"Missing metadata for file (.*?)\. Maybe", str(record.msg))
        return not (found and found[1] in paths)

    logger.addFilter(is_wanted)
