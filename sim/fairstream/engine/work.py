"""Make the inputs and shards of a task.

One file of the user's may set what another's numbers depend on, such as JAX's precision. So each
step runs in a process that has loaded only those of the user's files that its result is named by.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from fairstream.engine import records
from fairstream.engine.origin import signature
from fairstream.engine.part import Part, Shard
from fairstream.engine.parts.design import DESIGN
from fairstream.engine.plan import Plan
from fairstream.engine.simulation import Simulation, save_inputs
from fairstream.engine.tasks import Task
from fairstream.errors import FairstreamError, joined, located
from fairstream.processes import doing, in_child

_OBJECTS = ""  # stands for the methods that have no file

Files = frozenset[str]


class Step(NamedTuple):
    name: str  # of the file that it makes
    shard: Shard | None  # unless it makes inputs
    files: tuple[Files, Files, Files]  # the user's, of the channel, the algorithm and the parts


def run_task(
    plan: Plan,
    task: Task,
    *,
    keep_going: bool = False,
    elsewhere: Callable[[Callable[[], None]], None] | None = None,
    after_each: Callable[[], None] | None = None,
) -> None:
    """Make the files that are missing. Users' code runs in forks of this process.

    If this is the user's own process, objects run in it, and `elsewhere` runs the user's files.
    """
    groups: dict[tuple, list[Step]] = {}
    for step in _steps(plan, task):
        path = plan.folder / step.name
        if not path.exists() or path.stat().st_mtime_ns == task.redo.get(step.name):
            groups.setdefault(step.files, []).append(step)

    calls: list[Callable[[], None]] = []
    # Steps with more of the user's files may read the designs of those with fewer.
    for files in sorted(groups, key=lambda files: bool(files[2])):
        call = partial(_make_all, plan, groups[files], keep_going)
        if elsewhere and frozenset().union(*files) - {_OBJECTS}:
            calls.append(partial(elsewhere, call))
        elif not elsewhere and any(files):
            calls.append(partial(in_child, call))
        else:
            calls.append(partial(call, after_each))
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


def _steps(plan: Plan, task: Task) -> Iterator[Step]:
    nothing = Files()
    for name in task.inputs:
        yield Step(name, None, (_files(plan, plan.owner_of(name)[0].code), nothing, nothing))
    for whole in task.shards:
        cell = whole.cell
        of_channel = _files(plan, cell.source.code) if plan.needs_channel_model(whole) else nothing
        for of_parts, shard in _split(plan, whole):
            yield Step(shard.name, shard, (of_channel, _files(plan, cell.code), of_parts))


def _files(plan: Plan, group: str | None) -> Files:
    if not (users := plan.versions.users.get(str(group))):
        return Files()
    files = Files(method.rpartition(":")[0] for method in users["methods"])
    return files | {_OBJECTS} if users["run"] else files


def _split(plan: Plan, shard: Shard) -> Iterator[tuple[Files, Shard]]:
    """A shard for each set of the user's files that the parts need beyond the algorithm's."""
    of_algorithm = _files(plan, shard.cell.code)
    groups: dict[Files, list[Part]] = {}
    for part in shard.parts:
        groups.setdefault(_files(plan, part.code) - of_algorithm, []).append(part)
    if not of_algorithm and len(groups) == 2 and Files() in groups:
        yield max(groups, key=len), shard  # built-in parts can share the user's process
        return
    designs = shard.designs
    for files in sorted(groups, key=len):
        some = shard._replace(parts=tuple(groups[files]), designs=designs)
        yield files, some
        if DESIGN in some.parts:
            designs = some.name


def _make_all(
    plan: Plan, steps: list[Step], keep_going: bool, after_each: Callable[[], None] | None = None
) -> None:
    simulation = Simulation(plan)

    def make(step: Step) -> None:
        # The other steps go on, so that one new plan has all that they read.
        with suppress(records.Unlisted):
            if not step.shard:
                source, trials = plan.owner_of(step.name)
                save_inputs(plan, source, trials, partial(_sign_off, plan, [source.code]))
            elif not _lacks_files(plan, step.shard):
                _make_shard(simulation, step.shard)
        if after_each:
            after_each()

    with records.running_users_code(plan):
        _call_all([partial(make, step) for step in steps], keep_going)


def _lacks_files(plan: Plan, shard: Shard) -> bool:
    """Whether its inputs or designs were not kept, because the run is going to plan again."""
    needed = [*plan.input_files(shard.cell.source, shard.trials), shard.designs]
    is_lacking = any(name and not (plan.folder / name).exists() for name in needed)
    return is_lacking and records.is_outdated(plan)


def _make_shard(simulation: Simulation, shard: Shard) -> None:
    plan, cell = simulation.plan, shard.cell
    plan.require_unchanged(*shard.codes)
    with located(cell.place), doing(cell.place):
        simulation.run(shard, partial(_sign_off, plan, shard.codes))


def _sign_off(plan: Plan, codes: list[str]) -> dict:
    records.require_listed(plan, codes)
    plan.require_unchanged(*codes)
    return signature() | plan.repository
