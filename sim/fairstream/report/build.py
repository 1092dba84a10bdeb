"""The report of a run."""

from importlib import import_module
from pathlib import Path

from fairstream.errors import FairstreamError
from fairstream.figures.source import Source
from fairstream.figures.style import theme
from fairstream.report.audit.section import add_audit
from fairstream.report.automatic import add_experiments
from fairstream.report.contests import contests
from fairstream.report.entries import add_entries, drawn_experiments
from fairstream.report.findings import add_findings
from fairstream.report.page import Page
from fairstream.results.reader import Results


def write_report(results: Results, folder: Path) -> None:
    """Write report.html, figures/ and tables/ into an empty folder."""
    with theme():
        page = _page(Source(results))
    for name in "summary", "streams", "ber_summary", "ber":
        if len(table := getattr(results, name)):
            page.attach_csv(name, table)
    page.write(folder, results.provenance)


def _page(source: Source) -> Page:
    results = source.results
    page = Page(f"Results of {results.provenance['plan']['name']}")
    if results.study["report"] == "paper":
        try:
            return import_module("fairstream.paper.view").page_of(source)
        except FairstreamError as error:
            page.warning(
                "This is the plain report, because report: paper needs the experiments of "
                f"config/paper.yaml. What is missing: {error}"
            )
    held = contests(source)
    add_findings(page, source, held)
    add_audit(page, source, held)
    for kind in "figures", "tables":
        add_entries(page, source, kind)
    add_experiments(page, source, but=drawn_experiments(source))
    return page
