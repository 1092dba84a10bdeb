"""A run as the Snakefile sees it.

A file's name holds all that determines it, so one that exists is right. Rules are therefore
given only the missing files, and neither times nor Snakemake's records can cause a rerun.
The tables and the report have fixed names, so their checksums say whether they are to be made.
"""

import os
import sys
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from fairstream import processes
from fairstream.engine import cost
from fairstream.engine.identity import Shard
from fairstream.engine.schedule import Schedule, State
from fairstream.engine.tasks import LOCAL, QUEUED
from fairstream.errors import FairstreamError
from fairstream.startup import draw_to_files
from fairstream.storage import layout
from fairstream.workflow import plan_environment
from fairstream.workflow.choosing import plan_of, without_traceback
from fairstream.workflow.cluster import prepare_cluster
from fairstream.workflow.dispatch import Dispatch


class Run:
    def __init__(self, workflow: Any, is_included: bool) -> None:
        self._workflow = workflow  # most of its settings are not there until the Snakefile is read
        self.is_included = is_included
        if not is_included:
            draw_to_files()
        with without_traceback():
            self._schedule = schedule = Schedule(plan := plan_of(workflow, self.is_included))
            self._prefix = _prefix(plan.folder) if self.is_included else ""
            plan.folder.mkdir(parents=True, exist_ok=True)
            self._first_state = schedule.state()  # meets damage here, and not inside Snakemake
        if not self.is_included:
            os.chdir(plan.folder)  # there, no path that Snakemake sees holds a user's text
        self._plan_path, self._dispatch = str(plan.folder / schedule.plan_file), Dispatch(plan)
        self._stamps: dict[int | None, list[str]] = {}  # by the round that awaits them
        self._lock: Any = None
        self._command = processes.parent()  # `fairstream run`, if that started us
        os.environ.update(processes.as_parent())

        self.tables_stamp = self.path(layout.TABLES_STAMP)
        self.report_stamp = self.path(layout.REPORT_STAMP)
        self.review_file = self.path(schedule.review_file)
        self.report = self.path(layout.REPORT)

    def path(self, name: str) -> str:
        """A file of the results, as rules name it."""
        return self._prefix + name

    def stamp(self, name: str) -> str:
        return self.path(layout.JOB_STAMP.format(name=name))

    def log(self, name: str) -> str:
        return self.path(layout.JOB_LOG.format(name=name))

    def begin(self) -> None:
        from fairstream.storage.folder import claim

        processes.stop_on_signals(with_children=self._workflow.local_exec)
        processes.end_with(self._command)
        with without_traceback():
            self._lock = claim(self._schedule.plan.folder, self._command)
            self._schedule.freeze()
            self._dispatch.write()
            _backdate_tables(self._schedule.plan.folder)
            os.environ.update(plan_environment(Path(self._plan_path)))
            if not self._workflow.local_exec:
                prepare_cluster(self._workflow)

    def job(self, _: Any) -> list[str]:
        keep_going = ["--keep-going"] * self._workflow.execution_settings.keep_going
        return [sys.executable, "-P", "-m", "fairstream.engine.job", *keep_going, self._plan_path]

    def if_pending(self, *files: str) -> list[str]:
        """Without our profile, Snakemake's records would find reasons to redo finished work."""
        is_idle = self.is_included and not self._are_tables_due and not self._is_report_due
        return [] if is_idle else list(files)

    @property
    def tables_to_await(self) -> list[str]:
        return [self.tables_stamp] if self._are_tables_due or not self.is_included else []

    @property
    def published(self) -> list[str]:
        return [*map(self.path, layout.PUBLISHED)] if self.tables_to_await else []

    def numbers(self, checkpoints: Any, table: str = "summary") -> Callable[[Any], str]:
        """For a user's rule: an input that changes only when this table's numbers do."""

        def copy(_: Any) -> str:
            from fairstream.storage.published import steady_copy

            if not (self._schedule.has_tables() and self._schedule.state().is_complete):
                checkpoints.published.get(run=self._dispatch.run)
            with without_traceback():
                return self.path(steady_copy(self._schedule.plan.folder, table))

        return copy

    def to_make(self, _: Any = None) -> list[str]:
        """The batches that the next review, or else aggregation, has to wait for."""
        if not self._workflow.is_main_process:
            return []
        if (round_ := self._schedule.progress()[0]) not in self._stamps:
            work, is_local = self._work(), self._workflow.local_exec
            cores = self._workflow.cores if is_local else self._workflow.nodes
            names = self._dispatch.add(work, cores or 1, LOCAL if is_local else QUEUED)
            self._stamps[round_] = [*map(self.stamp, names)]
            if self._lock:
                self._dispatch.write()
        return self._stamps[round_]

    def inputs_of_aggregate(self, review: Any) -> list[str]:
        """Asking for a review that is not there makes Snakemake run it, and then ask again."""
        if self._are_tables_due:
            self._force("aggregate")
        if (round_ := self._schedule.progress()[0]) is not None:
            review.get(round=round_)
        return self.to_make()

    def inputs_of_report(self, _: Any) -> list[str]:
        if self._is_report_due:
            self._force("report")
        return self.tables_to_await

    def inputs_of_shard(self, wildcards: Any) -> list[str]:
        return [*map(self.stamp, self._dispatch.before(wildcards.batch))]

    def batch_minutes(self, wildcards: Any, attempt: int) -> int:
        return self._dispatch.minutes(self._dispatch.seconds(wildcards.batch), attempt)

    def batch_mb(self, wildcards: Any, attempt: int) -> int:
        return attempt * self._dispatch.megabytes(wildcards.batch)

    def reading_minutes(self, wildcards: Any, attempt: int) -> int:
        """For a job that reads every shard."""
        pairs = zip(self._schedule.plan.points, self._schedule.progress()[1], strict=True)
        orders = (Shard(x.cell, some, x.parts) for x, count in pairs for some in x.shards(count))
        seconds = 60 + sum(0.02 + cost.disk_bytes(order) / 2e7 for order in orders)
        return self._dispatch.minutes(seconds, attempt)

    def _work(self) -> State:
        if self._stamps:
            return self._schedule.state()
        settings = self._workflow.dag_settings
        if settings.forceall or not {"inputs", "shard"}.isdisjoint(settings.forcerun):
            return self._schedule.state(anew=True)
        if self._workflow.dryrun:
            from fairstream.engine.reasons import reasons

            for reason in reasons(self._schedule.plan, self._first_state):
                print(reason, flush=True)
        return self._first_state

    @cached_property
    def _are_tables_due(self) -> bool:
        is_settled = self._schedule.progress()[0] is None
        return not (is_settled and self._first_state.is_complete and self._schedule.has_tables())

    @cached_property
    def _is_report_due(self) -> bool:
        return not self._schedule.has_report()

    def _force(self, rule: str) -> None:
        """As `--forcerun` does. Otherwise a target that exists passes for up to date."""
        self._workflow.dag.forcerules.add(self._workflow.get_rule(rule))


def _backdate_tables(folder: Path) -> None:
    """Snakemake fails a job whose input is dated after its output, as another clock may cause."""
    now = (folder / layout.RUN_HOLDER).stat().st_mtime_ns  # just written, by the disk's own clock
    for name in layout.TABLES_STAMP, *layout.PUBLISHED:
        path = folder / name
        if path.exists() and path.stat().st_mtime_ns > now:
            path.touch()


def _prefix(folder: Path) -> str:
    if {"{", "}"} & set(relative := os.path.relpath(folder)):
        raise FairstreamError(f"Snakemake takes the braces in {relative} for wildcards. Rename it.")
    return "" if relative == "." else f"{relative}/"
