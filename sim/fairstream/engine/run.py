"""The stages of a run up to its tables. Snakemake's jobs and `fs.run` call the same ones.

Each imports only what it uses, so that a job starts quickly.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fairstream.engine.inventory import Inventory
from fairstream.engine.plan import Plan
from fairstream.engine.tasks import split
from fairstream.errors import joined
from fairstream.storage import layout
from fairstream.storage.files import DamagedFile
from fairstream.storage.shards import damage


def simulate(plan: Plan, *, isolate: bool, after_each: Callable[[], None] | None = None) -> None:
    """Run all missing tasks one after another, round by round."""
    from fairstream.engine.work import run_task

    while True:
        inventory = Inventory(plan)
        for task in split(plan, inventory.missing(), cores=1):
            task.write(plan.folder)
            run_task(plan, task, isolate=isolate, after_each=after_each)
            (plan.folder / layout.STAMP.format(name=task.name)).touch()
        if inventory.round is None:
            return
        make_review(plan, inventory.round)


def make_review(plan: Plan, round_: int) -> None:
    from fairstream.engine.aggregate import review

    with _naming_all_damage(plan):
        review(plan, round_)


def make_tables(plan: Plan) -> None:
    from fairstream.engine.publish import publish
    from fairstream.storage.folder import publishing, remove_channel_copies

    with publishing(plan.folder):
        plan.require_unchanged(plan.code["tables"])
        with _naming_all_damage(plan):
            publish(plan)
        remove_channel_copies(plan.folder)
        (plan.folder / layout.TABLES_STAMP).touch()


@contextmanager
def _naming_all_damage(plan: Plan) -> Iterator[None]:
    """After one damaged shard, look for more, so that one rerun fixes them all."""
    try:
        yield
    except DamagedFile as first:
        errors = list(damage(plan.folder, Inventory(plan).shards_in_use()))
        raise joined(errors or [first]) from None
