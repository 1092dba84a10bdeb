"""Run a study's jobs in this process, for tests that are not about Snakemake."""

from textwrap import dedent

import fairstream as fs
from fairstream import jobs
from fairstream.planning.planner import make_plan
from fairstream.planning.schedule import Schedule
from fairstream.storage.folder import claim


def run_in_process(study_text, folder, report=False):
    """Write `folder/study.yaml`, run it up to the tables or the report, and open the results."""
    path = folder / "study.yaml"
    path.write_text(dedent(study_text), encoding="utf-8")
    plan = make_plan(path)
    schedule, lock = Schedule(plan), claim(plan.folder)
    try:
        while True:
            for target in schedule.missing(schedule.needed()):
                jobs.make(plan, target)
            if (round_ := schedule.progress()[0]) is None:
                break
            jobs.make(plan, schedule.review_file.format(round=round_))
        jobs.make(plan, schedule.tables_stamp)
        if report:
            jobs.make(plan, schedule.report_stamp)
    finally:
        lock.release()
    return fs.open_results(plan.folder)
