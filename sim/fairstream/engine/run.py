"""The stages of a run up to its tables. Snakemake's jobs and `fs.run` call the same ones.

Each imports only what it uses, so that a job starts quickly.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fairstream.engine import records
from fairstream.engine.inventory import Inventory, freeze, plan_file
from fairstream.engine.plan import Plan
from fairstream.engine.progress import Progress
from fairstream.engine.tasks import split
from fairstream.errors import FairstreamError, joined
from fairstream.storage import layout
from fairstream.storage.files import DamagedFile, write_json
from fairstream.storage.shards import damage

_MOST_PLANS = 12


class Replanning:
    """Plans again whenever jobs have read more than the plan had listed."""

    def __init__(self, plan: Plan) -> None:
        self._file, self._plans = plan_file(plan), 1

    def after(self, plan: Plan) -> Plan:
        """The same plan if it still holds. A new one also replaces it where jobs read it."""
        if not records.is_outdated(plan):
            return plan
        new = records.named_by(plan, plan.versions.records)
        if self._plans == _MOST_PLANS:
            latest = min(new.versions.files.keys() - plan.versions.files.keys(), default="a file")
            raise FairstreamError(
                f"your code reads something new each time that it runs, such as {latest}. Give it "
                "the folder of its data as a Path parameter."
            )
        self._plans += 1
        freeze(new)
        write_json(self._file, new.to_json())
        return new


def simulate(plan: Plan, progress: Progress, elsewhere: Callable | None = None) -> Plan:
    """Run all missing tasks one after another, round by round. Gives the plan that they meet."""
    from fairstream.engine.work import run_task

    replanning = Replanning(plan)
    while True:
        inventory = Inventory(plan)
        for task in split(plan, inventory.missing(), cores=1):
            task.write(plan.folder)
            run_task(plan, task, elsewhere=elsewhere, after_each=progress.update)
            (plan.folder / layout.STAMP.format(name=task.name)).touch()
        if (new := replanning.after(plan)) is not plan:
            plan = progress.plan = new
        elif inventory.round is None:
            return plan
        else:
            make_review(plan, inventory.round)


def make_review(plan: Plan, round_: int) -> None:
    from fairstream.engine.aggregate import review

    with _naming_all_damage(plan):
        review(plan, round_)


def make_tables(plan: Plan, cores: int = 1) -> None:
    from fairstream.engine.publish import publish
    from fairstream.storage.folder import publishing, remove_channel_copies

    with publishing(plan.folder):
        plan.require_unchanged(plan.code["tables"])
        with _naming_all_damage(plan):
            publish(plan, cores)
        remove_channel_copies(plan.folder)
        (plan.folder / layout.TABLES_STAMP).touch()


def make_hdf5(plan: Plan) -> None:
    from fairstream.storage.results_h5 import publish_hdf5

    plan.require_unchanged(plan.code["tables"])
    publish_hdf5(plan.folder, plan.tables_digest)
    (plan.folder / layout.HDF5_STAMP).touch()


@contextmanager
def _naming_all_damage(plan: Plan) -> Iterator[None]:
    """After one damaged shard, look for more, so that one rerun fixes them all."""
    try:
        yield
    except DamagedFile as first:
        errors = list(damage(plan.folder, Inventory(plan).shards_in_use()))
        raise joined(errors or [first]) from None
