"""Put a new report into the results folder."""

from fairstream.engine.plan import Plan
from fairstream.errors import FairstreamError
from fairstream.report.build import write_report
from fairstream.results.reader import open_results
from fairstream.storage import layout
from fairstream.storage.folder import replacing


def install_report(plan: Plan) -> None:
    results = open_results(plan.folder)
    if results.provenance["digest"] != plan.tables_digest:
        raise FairstreamError("another run has replaced the tables. Run the study again.")
    with replacing(plan.folder, layout.REPORT_RECORD, {"digest": plan.digest}) as staging:
        write_report(results, staging)
