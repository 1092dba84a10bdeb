"""What Snakemake's jobs run: `python -m fairstream.workflow.job RULE [TASK, ROUND or CORES]`."""

import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from fairstream.startup import lean

if __name__ == "__main__":
    lean()  # before NumPy is imported

from fairstream import processes
from fairstream.engine import run
from fairstream.engine.plan import Plan
from fairstream.engine.tasks import read_task
from fairstream.errors import FairstreamError, as_printed
from fairstream.storage import layout
from fairstream.workflow import KEEP_GOING_VARIABLE, PLAN_VARIABLE, given_plan_file

_PRODUCTS = {"aggregate": "the tables", "hdf5": layout.HDF5, "report": "the report"}


def run_job(plan: Plan, rule: str, which: str = "") -> None:
    with making(rule):
        if rule == "report":
            _make_report(plan, int(which or 1))
        elif rule == "aggregate":
            run.make_tables(plan, int(which or 1))
        elif rule == "hdf5":
            run.make_hdf5(plan)
        elif rule == "review":
            run.make_review(plan, int(which))
        else:
            from fairstream.engine.work import run_task

            name, keep_going = f"{rule}/{which}", KEEP_GOING_VARIABLE in os.environ
            run_task(plan, read_task(plan, name), keep_going=keep_going)
            (plan.folder / layout.STAMP.format(name=name)).touch()


def _make_report(plan: Plan, cores: int) -> None:
    thresholds = gc.get_threshold()  # the process may be the user's own
    gc.set_threshold(100_000)  # drawing makes many small objects: this saves a quarter
    try:
        from fairstream.report.publish import make_report

        make_report(plan, cores)
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def making(rule: str) -> Iterator[None]:
    """Say what a full disk, or another fault of the system, has stopped."""
    try:
        yield
    except OSError as error:
        what = _PRODUCTS.get(rule, "inputs or shards")
        raise FairstreamError(
            f"cannot make {what}: {error}. Fix this and run the study again."
        ) from error


@contextmanager
def as_job() -> Iterator[None]:
    """End quietly on Ctrl-C, and with its message on a refusal."""
    signal.signal(signal.SIGINT, lambda *_: sys.exit(130))
    try:
        yield
    except (FairstreamError, OSError) as error:
        sys.exit(as_printed(error))


def main(rule: str, which: str = "") -> None:
    processes.end_with(processes.parent())
    with as_job():
        plan_file = given_plan_file()
        if plan_file is None:
            raise FairstreamError(
                f"this job was not given {PLAN_VARIABLE}, which names its study. If your Snakefile "
                "has an `onstart`, call study.begin() in it."
            )
        run_job(Plan.read(plan_file), rule, which)


if __name__ == "__main__":
    main(*sys.argv[1:])
