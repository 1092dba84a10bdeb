"""What Snakemake's jobs run: `python -m fairstream.workflow.job RULE [TASK or ROUND]`."""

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
from fairstream.errors import PREFIX, FairstreamError, as_printed
from fairstream.storage import layout
from fairstream.workflow import KEEP_GOING_VARIABLE, PLAN_VARIABLE, given_plan_file

_PRODUCTS = {"aggregate": "the tables", "report": "the report"}


def run_job(plan: Plan, rule: str, which: str = "") -> None:
    if rule == "report":
        gc.set_threshold(100_000)  # drawing makes many small objects: this saves a quarter
        from fairstream.report.build import make_report

        make_report(plan)
    elif rule == "aggregate":
        run.make_tables(plan)
    elif rule == "review":
        run.make_review(plan, int(which))
    else:
        from fairstream.engine.work import run_task

        name, keep_going = f"{rule}/{which}", KEEP_GOING_VARIABLE in os.environ
        run_task(plan, read_task(plan, name), keep_going=keep_going, isolate=True)
        (plan.folder / layout.STAMP.format(name=name)).touch()


def follow_parent() -> None:
    """End quietly on Ctrl-C, and with the process that the user started."""
    signal.signal(signal.SIGINT, lambda *_: sys.exit(130))
    processes.end_with(processes.parent())


@contextmanager
def exiting_on_error(rule: str) -> Iterator[None]:
    try:
        yield
    except FairstreamError as error:
        sys.exit(as_printed(error))
    except OSError as error:
        what = _PRODUCTS.get(rule, "inputs or shards")
        sys.exit(f"{PREFIX}cannot make {what}: {error}. Fix this and run the study again.")


def main(rule: str, which: str = "") -> None:
    follow_parent()
    with exiting_on_error(rule):
        plan_file = given_plan_file()
        if plan_file is None:
            raise FairstreamError(
                f"this job was not given {PLAN_VARIABLE}, which names its study. If your Snakefile "
                "has an `onstart`, call study.begin() in it."
            )
        run_job(Plan.read(plan_file), rule, which)


if __name__ == "__main__":
    main(*sys.argv[1:])
