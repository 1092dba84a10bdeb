"""Make the inputs and shards of a batch.

One file of the user's may set what another's numbers depend on, such as JAX's precision. So each
step runs in a process that has loaded only those of the user's files that its result is named by.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fairstream.engine import checks
from fairstream.engine.identity import DESIGN, Part, Shard, Source
from fairstream.engine.origin import signature
from fairstream.engine.plan import Plan
from fairstream.engine.simulation import Simulation, save_inputs
from fairstream.engine.tasks import Batch
from fairstream.errors import PREFIX, WARNING, FairstreamError, located
from fairstream.methods import check
from fairstream.methods.guard import quietly
from fairstream.processes import doing, in_child
from fairstream.storage.files import write_json


class Step(NamedTuple):
    name: str  # of the file that it makes
    make: Callable[[], None]
    users_code: tuple[frozenset[str], ...]  # of the channel, the algorithm and the parts


def work_through(
    plan: Plan,
    batch: Batch,
    journal: Path | None = None,
    keep_going: bool = False,
    isolate: bool = False,
) -> None:
    """Files that exist stay. With a journal, only those stay that an earlier attempt noted."""
    noted = journal.read_text("utf-8", "replace").splitlines() if journal else None
    groups: dict[tuple, list[Step]] = {}
    for step in _Steps(plan).of(batch):
        if not (plan.folder / step.name).exists() or (noted is not None and step.name not in noted):
            groups.setdefault(step.users_code, []).append(step)

    def run(steps: list[Step]) -> list[str]:
        errors = []
        for step in steps:
            try:
                step.make()
            except FairstreamError as error:
                if not keep_going:
                    raise
                errors.append(str(error))
                continue
            if journal:
                with journal.open("a", encoding="utf-8") as file:
                    print(step.name, file=file)
        return errors

    errors: list[str] = []
    # Steps with more of the user's files may read the designs of those with fewer.
    for users_code in sorted(groups, key=lambda files: bool(files[2])):
        if not (isolate and any(users_code)):
            errors += run(groups[users_code])
            continue
        try:
            errors += in_child(partial(run, groups[users_code]))
        except FairstreamError as error:
            if not keep_going:
                raise
            errors.append(str(error))
    if errors:
        raise FairstreamError(f"\n{PREFIX}".join(dict.fromkeys(errors)))


class _Steps:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.simulation = plan, Simulation(plan)
        self.users_code = plan.versions.users_code

    def of(self, batch: Batch) -> Iterator[Step]:
        for name in batch.inputs:
            source, trials = self.plan.owner_of(name)
            files = self.users_code(source.code), frozenset[str](), frozenset[str]()
            yield Step(name, partial(self._inputs, source, trials), files)
        for whole in batch.orders:
            source = whole.cell.source
            is_drawn_here = self.plan.needs_channel_model(whole)
            of_channel = self.users_code(source.code if is_drawn_here else None)
            for of_parts, order in self._split(whole):
                files = of_channel, self.users_code(order.cell.code), of_parts
                yield Step(order.name, partial(self._shard, order), files)

    def _split(self, order: Shard) -> Iterator[tuple[frozenset[str], Shard]]:
        """A shard for each set of the user's files that the parts need beyond the algorithm's."""
        of_algorithm = self.users_code(order.cell.code)
        groups: dict[frozenset[str], list[Part]] = {}
        for part in order.parts:
            groups.setdefault(self.users_code(part.code) - of_algorithm, []).append(part)
        if not of_algorithm and len(groups) == 2 and frozenset() in groups:
            # No global state bears on our own code, so that can go along.
            yield max(groups, key=len), order
            return
        designs = order.designs
        for files in sorted(groups, key=len):
            yield files, (some := order._replace(parts=tuple(groups[files]), designs=designs))
            if DESIGN in some.parts:
                designs = some.name

    def _inputs(self, source: Source, trials: range) -> None:
        self._check_channel(source, trials)
        save_inputs(self.plan, source, trials)

    def _shard(self, order: Shard) -> None:
        def sign_off() -> dict:
            self.plan.require_unchanged(*order.codes)
            return signature() | self.plan.repository

        cell = order.cell
        self.plan.require_unchanged(*order.codes)
        place = f"{cell.algorithm} on {cell.source.system} at {cell.snr_db:g} dB, {cell.stop}"
        with located(place), doing(place):
            self.simulation.load(order)
            if not self.plan.input_files(cell.source, order.trials):
                self._check_channel(cell.source, order.trials)
            for each in checks.of_shard(self.plan, cell, order.parts):
                sample = partial(self.simulation.sample, order, each.role, each.rule)
                self._check(each, sample)
            self.simulation.run(order, sign_off)

    def _check_channel(self, source: Source, trials: range) -> None:
        few = trials[: check.TRIALS]
        for each in checks.of_source(self.plan, source):
            self._check(each, partial(check.Sample.usual, source.shape, few, source.seed))

    def _check(self, wanted: checks.Check, sample: Callable[[], check.Sample]) -> None:
        if (verdict := self.plan.folder / wanted.name).exists():
            return
        warning = None
        # If the method fails, the work itself will say how.
        with quietly(), suppress(FairstreamError):
            method = self.simulation.method(wanted.role, wanted.method)
            if len((trials := sample()).problem.trials) > 1:
                warning = check.warning_for(method, trials)
                write_json(verdict, [warning] if warning else [])
        if warning:
            print(f"{WARNING}{warning}", file=sys.stderr)
