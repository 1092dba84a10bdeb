"""What Snakemake's jobs run: `python -m fairstream.jobs [--keep-going] PLAN OUTPUT`.

Each kind of job imports only what it uses.
"""

import gc
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from fairstream.startup import lean

lean()

from fairstream import lifetime  # noqa: E402
from fairstream.errors import PREFIX, FairstreamError, located  # noqa: E402
from fairstream.planning.batches import Batch  # noqa: E402
from fairstream.planning.plan import Plan  # noqa: E402
from fairstream.storage import layout  # noqa: E402
from fairstream.storage.files import DamagedFile  # noqa: E402

_NAMES = {layout.TABLES_STAMP: "the tables", layout.REPORT_STAMP: "the report"}


def make(plan: Plan, target: str, keep_going: bool = False) -> None:
    if target in _NAMES:
        _finish(plan, target)
    elif target.endswith(".review"):
        from fairstream.results.review import review

        with _naming_all_damage(plan):
            review(plan, int(target.split(".")[-2]))
    else:
        listing = plan.folder / layout.BATCH.format(name=Path(target).stem)
        journal = plan.folder / layout.JOB_JOURNAL.format(name=Path(target).stem)
        journal.touch()
        work_through(plan, Batch.read(listing, plan), journal, keep_going)
        (plan.folder / target).touch()


def work_through(
    plan: Plan, batch: Batch, journal: Path | None = None, keep_going: bool = False
) -> None:
    """Files that exist stay. With a journal, only those stay that an earlier attempt noted."""
    noted = journal.read_text("utf-8", "replace").splitlines() if journal else None
    errors: list[str] = []
    for name, make_file in _steps(plan, batch):
        if (plan.folder / name).exists() and (noted is None or name in noted):
            continue
        try:
            make_file()
            if journal:
                with journal.open("a", encoding="utf-8") as file:
                    print(name, file=file)
        except FairstreamError as error:
            if not keep_going:
                raise
            errors.append(str(error))
    if errors:
        raise FairstreamError(f"\n{PREFIX}".join(dict.fromkeys(errors)))


def _steps(plan: Plan, batch: Batch) -> Iterator[tuple[str, Callable[[], None]]]:
    from fairstream.planning.origin import signature
    from fairstream.simulation.parts import Order
    from fairstream.simulation.shard import Simulation
    from fairstream.simulation.sources import save_inputs

    simulation = Simulation(plan.base)

    def shard(order: Order) -> None:
        def sign_off() -> dict:
            plan.require_unchanged(*order.codes)
            return signature() | plan.repository

        cell = order.cell
        plan.require_unchanged(*order.codes)
        with located(
            f"{cell.algorithm} on {cell.source.system} at {cell.snr_db:g} dB, {cell.stop}"
        ):
            simulation.run(plan.site(cell.source, order.trials), order, sign_off)

    for name in batch.inputs:
        source, trials = plan.owner_of(name)
        verify = partial(plan.require_unchanged, source.code)
        yield name, partial(save_inputs, plan.site(source, trials), source, trials, verify)
    for order in batch.orders:
        yield order.name, partial(shard, order)


def _finish(plan: Plan, stamp: str) -> None:
    """Make the tables or the report."""
    from fairstream.storage.edition import restate
    from fairstream.storage.folder import remove_channel_copies
    from fairstream.storage.locks import publishing

    with publishing(plan.folder):
        if stamp == layout.REPORT_STAMP:
            from fairstream.report.install import install_report

            plan.require_unchanged(plan.code["report"])
            restate(plan.folder, plan.tables_digest, plan.study)
            install_report(plan)
        else:
            from fairstream.results.publish import publish

            plan.require_unchanged(plan.code["tables"])
            with _naming_all_damage(plan):
                publish(plan)
            remove_channel_copies(plan.folder)
        (plan.folder / stamp).touch()


@contextmanager
def _naming_all_damage(plan: Plan) -> Iterator[None]:
    """After one damaged shard, look for more, so that one rerun mends them all."""
    from fairstream.planning.schedule import Schedule
    from fairstream.storage.shards import damage

    try:
        yield
    except DamagedFile as first:
        errors = [*damage(plan.folder, Schedule(plan).state().shards)] or [first]
        raise FairstreamError(f"\n{PREFIX}".join(map(str, errors))) from None


def main() -> None:
    *options, plan_file, output = sys.argv[1:]
    signal.signal(signal.SIGINT, lambda *_: sys.exit(130))
    lifetime.end_with(lifetime.parent())
    target = f"{layout.BOOKKEEPING}/{Path(output).name}"
    if target == layout.REPORT_STAMP:
        gc.set_threshold(100_000)  # drawing makes many small objects: this saves a quarter
    try:
        make(Plan.read(Path(plan_file)), target, "--keep-going" in options)
    except FairstreamError as error:
        sys.exit(f"{PREFIX}{error}")
    except OSError as error:
        what = _NAMES.get(target, "inputs or shards")
        sys.exit(f"{PREFIX}cannot make {what}: {error}. Mend that and run the study again.")


if __name__ == "__main__":
    main()
