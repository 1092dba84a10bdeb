"""Put a new report into the results folder."""

from fairstream.engine.plan import Plan
from fairstream.errors import FairstreamError
from fairstream.report import build
from fairstream.results.reader import open_results
from fairstream.storage import layout
from fairstream.storage.folder import publishing, replacing
from fairstream.storage.published import restate


def make_report(plan: Plan, cores: int = 1) -> None:
    with publishing(plan.folder):
        plan.require_unchanged(plan.code["report"])
        restate(plan.folder, plan.tables_digest, plan.study)
        results = open_results(plan.folder)
        if results.provenance["digest"] != plan.tables_digest:
            raise FairstreamError("another run has replaced the tables. Run the study again.")
        with replacing(plan.folder, layout.REPORT_RECORD, {"digest": plan.digest}) as staging:
            build.write_report(results, staging, cores, plan.code["report"])
        (plan.folder / layout.REPORT_STAMP).touch()
