"""The report of a run."""

from pathlib import Path

from fairstream.errors import FairstreamError
from fairstream.report.audit import add_audit
from fairstream.report.automatic import add_experiments
from fairstream.report.findings import add_findings, add_setting, comparisons_of
from fairstream.report.page import Page, add_entries, drawn_experiments
from fairstream.report.style import settings_of, theme
from fairstream.results.reader import Results


def write_report(results: Results, folder: Path) -> None:
    """Write report.html, figures/ and tables/ into an empty folder."""
    with theme(settings_of(results.study)):
        page = _page(results)
        for name in "summary", "streams", "ber_summary", "ber":
            if len(table := getattr(results, name)):
                page.attach_csv(name, table)
        page.write(folder, results)


def _page(results: Results) -> Page:
    page = Page(f"Results of {results.provenance['plan']['name']}")
    if results.study["report"] == "paper":
        from fairstream.paper.reproduction import page_of

        try:
            return page_of(results)
        except FairstreamError as error:
            page.warning(
                "This is the plain report, because report: paper needs the experiments of "
                f"config/paper.yaml. What is missing: {error}"
            )
    comparisons = comparisons_of(results)
    add_setting(page, results)
    add_findings(page, results, comparisons)
    add_audit(page, results, comparisons)
    for kind in "figures", "tables":
        add_entries(page, results, kind)
    add_experiments(page, results, but=drawn_experiments(results))
    return page
