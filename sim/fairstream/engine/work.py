"""Make the inputs and shards of a task.

One file of the user's may set what another's numbers depend on, such as JAX's precision. So each
step runs in a process that has loaded only those of the user's files that its result is named by.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from fairstream.engine import checks
from fairstream.engine.identity import DESIGN, Part, Shard, Source
from fairstream.engine.origin import signature
from fairstream.engine.plan import Plan
from fairstream.engine.simulation import Simulation, save_inputs
from fairstream.engine.tasks import Task
from fairstream.errors import WARNING, FairstreamError, joined, located
from fairstream.methods import check
from fairstream.methods.guard import quietly
from fairstream.processes import doing, in_child
from fairstream.storage.files import write_json


class Step(NamedTuple):
    name: str  # of the file that it makes
    make: Callable[[], None]
    users_code: tuple[frozenset[str], ...]  # of the channel, the algorithm and the parts


def run_task(
    plan: Plan,
    task: Task,
    *,
    keep_going: bool = False,
    isolate: bool = False,
    after_each: Callable[[], None] | None = None,
) -> None:
    """Make the files that are missing. `isolate` keeps users' code in child processes."""
    groups: dict[tuple, list[Step]] = {}
    for step in _Steps(plan).of(task):
        path = plan.folder / step.name
        if not path.exists() or path.stat().st_mtime_ns == task.redo.get(step.name):
            groups.setdefault(step.users_code, []).append(step)

    def run(steps: list[Step]) -> None:
        _call_all([partial(make, step) for step in steps], keep_going)

    def make(step: Step) -> None:
        step.make()
        if after_each:
            after_each()

    calls = []
    # Steps with more of the user's files may read the designs of those with fewer.
    for users_code in sorted(groups, key=lambda files: bool(files[2])):
        call = partial(run, groups[users_code])
        calls.append(partial(in_child, call) if isolate and any(users_code) else call)
    _call_all(calls, keep_going)


def _call_all(calls: Sequence[Callable[[], None]], keep_going: bool) -> None:
    """With `keep_going`, a failure stops nothing, and all are raised together at the end."""
    errors = []
    for call in calls:
        try:
            call()
        except FairstreamError as error:
            if not keep_going:
                raise
            errors.append(error)
    if errors:
        raise joined(errors)


class _Steps:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.simulation = plan, Simulation(plan)
        self.users_code = plan.versions.users_code

    def of(self, task: Task) -> Iterator[Step]:
        for name in task.inputs:
            source, trials = self.plan.owner_of(name)
            files = self.users_code(source.code), frozenset[str](), frozenset[str]()
            yield Step(name, partial(self._inputs, source, trials), files)
        for whole in task.shards:
            source = whole.cell.source
            is_drawn_here = self.plan.needs_channel_model(whole)
            of_channel = self.users_code(source.code if is_drawn_here else None)
            for of_parts, shard in self._split(whole):
                files = of_channel, self.users_code(shard.cell.code), of_parts
                yield Step(shard.name, partial(self._shard, shard), files)

    def _split(self, shard: Shard) -> Iterator[tuple[frozenset[str], Shard]]:
        """A shard for each set of the user's files that the parts need beyond the algorithm's."""
        of_algorithm = self.users_code(shard.cell.code)
        groups: dict[frozenset[str], list[Part]] = {}
        for part in shard.parts:
            groups.setdefault(self.users_code(part.code) - of_algorithm, []).append(part)
        if not of_algorithm and len(groups) == 2 and frozenset() in groups:
            # No global state bears on our own code, so that can go along.
            yield max(groups, key=len), shard
            return
        designs = shard.designs
        for files in sorted(groups, key=len):
            some = shard._replace(parts=tuple(groups[files]), designs=designs)
            yield files, some
            if DESIGN in some.parts:
                designs = some.name

    def _inputs(self, source: Source, trials: range) -> None:
        self._check_channel(source, trials)
        save_inputs(self.plan, source, trials)

    def _shard(self, shard: Shard) -> None:
        def sign_off() -> dict:
            self.plan.require_unchanged(*shard.codes)
            return signature() | self.plan.repository

        cell = shard.cell
        self.plan.require_unchanged(*shard.codes)
        with located(cell.place), doing(cell.place):
            self.simulation.load(shard)
            if not self.plan.input_files(cell.source, shard.trials):
                self._check_channel(cell.source, shard.trials)
            for each in checks.of_shard(self.plan, cell, shard.parts):
                sample = partial(self.simulation.sample, shard, each.role, each.rule)
                self._check(each, sample)
            self.simulation.run(shard, sign_off)

    def _check_channel(self, source: Source, trials: range) -> None:
        few = trials[: check.TRIALS]
        for each in checks.of_source(self.plan, source):
            self._check(each, partial(check.Sample.usual, source.shape, few, source.seed))

    def _check(self, wanted: checks.Check, sample: Callable[[], check.Sample]) -> None:
        verdict = self.plan.folder / wanted.name
        if verdict.exists():
            return
        warning = None
        # If the method fails, the work itself will say how.
        with quietly(), suppress(FairstreamError):
            method = self.simulation.method(wanted.role, wanted.method)
            trials = sample()
            if len(trials.problem.trials) > 1:
                warning = check.warning_for(method, trials)
                write_json(verdict, [warning] if warning else [])
        if warning:
            print(f"{WARNING}{warning}", file=sys.stderr)
