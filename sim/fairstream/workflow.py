"""A run as the Snakefile sees it.

A file's name holds all that determines it, so one that exists is right. Rules are therefore
given only the missing files, and neither times nor Snakemake's records can cause a rerun.
The tables and the report have fixed names, so their checksums say whether they are to be made.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from fairstream import lifetime
from fairstream.errors import PREFIX, FairstreamError
from fairstream.planning import cost
from fairstream.planning.plan import Plan
from fairstream.planning.schedule import Schedule
from fairstream.simulation.cell import Cell, parse_file_name
from fairstream.storage import layout

# Names the frozen plan, so that jobs on a cluster ignore later edits of the study.
PLAN_VARIABLE = "FAIRSTREAM_PLAN"


@contextmanager
def _without_traceback() -> Iterator[None]:
    try:
        yield
    except (FairstreamError, OSError) as error:
        sys.exit(f"{PREFIX}{error}")


class Run(Schedule):
    published = layout.PUBLISHED
    report = layout.REPORT

    def __init__(self, workflow: Any, default_study: Path) -> None:
        with _without_traceback():
            frozen = os.environ.get(PLAN_VARIABLE)
            super().__init__(Plan.read(Path(frozen)) if frozen else _plan(workflow, default_study))
            self.plan.folder.mkdir(parents=True, exist_ok=True)
            self.progress()  # meets a damaged review here, and not inside Snakemake
        # Inside the results folder, no path that Snakemake sees holds a user's text.
        os.chdir(self.plan.folder)
        self.job = [sys.executable, "-P", "-m", "fairstream.jobs", self.plan_file]
        self._groups: dict[str, str] = {}
        self._workflow = workflow  # its settings are not there until the Snakefile is read
        self._command = lifetime.parent()  # `fairstream run`, if that started us
        os.environ.update(lifetime.as_parent())

    def begin(self) -> None:
        from fairstream.storage.locks import claim

        lifetime.stop_on_signals(with_children=self._workflow.local_exec)
        lifetime.end_with(self._command)
        with _without_traceback():
            self._lock = claim(self.plan.folder, self._command)
            self.freeze()
        os.environ[PLAN_VARIABLE] = str(self.plan.folder / self.plan_file)

    def to_make(self, _: Any = None) -> list[str]:
        return self.needed() if self._is_forced else self.missing(self.needed())

    def inputs_of_aggregate(self, review: Any) -> list[str]:
        """Asking for a review that is not there makes Snakemake run it, and then ask again."""
        if self._are_tables_due:
            self._force("aggregate")
        if (round_ := self.progress()[0]) is not None:
            review.get(round=round_)
        return self.to_make()

    def inputs_of_report(self, _: Any) -> str:
        if self._is_report_due:
            self._force("report")
        return self.tables_stamp

    def inputs_of_shard(self, wildcards: Any) -> list[str]:
        cell, trials = self._shard(wildcards)
        names = self.plan.input_files(cell.source, trials)
        return [name for name in names if self._is_forced or not (self.plan.folder / name).exists()]

    def group_of(self, name: str) -> str | None:
        """Snakemake is told which jobs share a group. Left to cut groups of n by itself, it
        merges its earlier groups each time it updates the job graph, to n², n³, … jobs.
        """
        if name not in self._groups:
            self._groups = cost.groups(self.plan.cells, self.needed())
            whole = dict.fromkeys(self._groups.values(), sys.maxsize)
            self._workflow.group_settings.group_components = whole
        return self._groups.get(name)

    def shard_minutes(self, wildcards: Any, attempt: int) -> int:
        cell, trials = self._shard(wildcards)
        return _minutes(cost.seconds(cell, len(trials), at_worst=True), attempt)

    def shard_mb(self, wildcards: Any, attempt: int) -> int:
        return attempt * cost.memory_mb(self._shard(wildcards)[0])

    def inputs_mb(self, wildcards: Any, attempt: int) -> int:
        source = self.plan.sources[parse_file_name(f"inputs/{wildcards.name}")[0]]
        file = source.channel.file and self.plan.base / source.channel.file
        loaded = 8 * file.stat().st_size if file and file.exists() else 0
        return attempt * (500 + (loaded + 6 * source.block * source.trial_bytes) // 2**20)

    def reading_minutes(self, wildcards: Any, attempt: int) -> int:
        """For a job that reads every shard."""
        pairs = zip(self.plan.points, self.progress()[1], strict=True)
        size = sum(cost.disk_bytes(point.cell, trials) for point, trials in pairs)
        return _minutes(60 + size / 2e7 + 0.02 * len(self.needed()), attempt)

    @cached_property
    def _are_tables_due(self) -> bool:
        return self.progress()[0] is not None or bool(self.to_make()) or not self.has_tables()

    @cached_property
    def _is_report_due(self) -> bool:
        return not self.has_report()

    def _force(self, rule: str) -> None:
        """As `--forcerun` does. Otherwise a target that exists passes for up to date."""
        self._workflow.dag.forcerules.add(self._workflow.get_rule(rule))

    @property
    def _is_forced(self) -> bool:
        """Whether the user has asked for finished work again."""
        settings = self._workflow.dag_settings
        return settings.forceall or not {"inputs", "shard"}.isdisjoint(settings.forcerun)

    def _shard(self, wildcards: Any) -> tuple[Cell, range]:
        name, trials = parse_file_name(f"shards/{wildcards.name}")
        return self.plan.cells[name], trials


def _minutes(seconds: float, attempt: int) -> int:
    """Three times the estimate, for slower processors, and twice that for each retry."""
    return (2 + math.ceil(3 * seconds / 60)) * 2 ** (attempt - 1)


def _plan(workflow: Any, default_study: Path) -> Plan:
    from fairstream.planning.neighbours import warn_of_takeover
    from fairstream.planning.planner import make_plan, print_warnings

    # Snakemake's own `config` merges files and lets a duplicate key pass, so it is not used.
    studies = list(workflow.overwrite_configfiles or [default_study])
    if len(studies) > 1 or workflow.config_settings.config:
        raise FairstreamError("give one study with --configfile, and no --config")
    plan = make_plan(Path(workflow.workdir_init, studies[0]))
    print_warnings(plan)
    warn_of_takeover(plan)
    return plan
