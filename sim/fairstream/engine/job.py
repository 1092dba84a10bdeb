"""What Snakemake's jobs run: `python -m fairstream.engine.job [--keep-going] PLAN OUTPUT`.

Each kind of job imports only what it uses.
"""

import gc
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fairstream.startup import lean

lean()

from fairstream import processes  # noqa: E402
from fairstream.engine.plan import Plan  # noqa: E402
from fairstream.engine.tasks import Batch  # noqa: E402
from fairstream.errors import PREFIX, FairstreamError  # noqa: E402
from fairstream.storage import layout  # noqa: E402
from fairstream.storage.files import DamagedFile  # noqa: E402

_NAMES = {layout.TABLES_STAMP: "the tables", layout.REPORT_STAMP: "the report"}


def make(plan: Plan, target: str, keep_going: bool = False) -> None:
    if target in _NAMES:
        _finish(plan, target)
    elif target.endswith(".review"):
        from fairstream.engine.aggregate import review

        with _naming_all_damage(plan):
            review(plan, int(target.split(".")[-2]))
    else:
        from fairstream.engine.work import work_through

        listing = plan.folder / layout.BATCH.format(name=Path(target).stem)
        journal = plan.folder / layout.JOB_JOURNAL.format(name=Path(target).stem)
        journal.touch()
        work_through(plan, Batch.read(listing, plan), journal, keep_going, isolate=True)
        (plan.folder / target).touch()


def _finish(plan: Plan, stamp: str) -> None:
    """Make the tables or the report."""
    from fairstream.storage.folder import publishing, remove_channel_copies
    from fairstream.storage.published import restate

    with publishing(plan.folder):
        if stamp == layout.REPORT_STAMP:
            from fairstream.report.build import install_report

            plan.require_unchanged(plan.code["report"])
            restate(plan.folder, plan.tables_digest, plan.study)
            install_report(plan)
        else:
            from fairstream.engine.publish import publish

            plan.require_unchanged(plan.code["tables"])
            with _naming_all_damage(plan):
                publish(plan)
            remove_channel_copies(plan.folder)
        (plan.folder / stamp).touch()


@contextmanager
def _naming_all_damage(plan: Plan) -> Iterator[None]:
    """After one damaged shard, look for more, so that one rerun mends them all."""
    from fairstream.engine.schedule import Schedule
    from fairstream.storage.shards import damage

    try:
        yield
    except DamagedFile as first:
        errors = [*damage(plan.folder, Schedule(plan).state().shards)] or [first]
        raise FairstreamError(f"\n{PREFIX}".join(map(str, errors))) from None


def main() -> None:
    *options, plan_file, output = sys.argv[1:]
    signal.signal(signal.SIGINT, lambda *_: sys.exit(130))
    processes.end_with(processes.parent())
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
