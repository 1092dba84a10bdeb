"""The report of a run."""

from pathlib import Path

import pandas as pd

from fairstream.errors import FairstreamError
from fairstream.report.audit import add_audit, audit_later
from fairstream.report.automatic import add_experiments, add_leading_figures
from fairstream.report.entries import add_entries, drawn_experiments
from fairstream.report.findings import add_findings, add_setting, compare_later, comparisons_in
from fairstream.report.page import Page
from fairstream.report.sections import Sections
from fairstream.report.style import settings_of, theme
from fairstream.results.reader import Results
from fairstream.storage.files import DamagedFile


def write_report(results: Results, folder: Path, cores: int = 1, code: str | None = None) -> None:
    """Write report.html, figures/ and tables/ into an empty folder. See `Sections` for `code`."""
    # On tables as small as these, Python's strings are a tenth faster than Arrow's.
    with theme(settings_of(results.study)), pd.option_context("mode.string_storage", "python"):
        sections = Sections(results, cores, code)
        page = _page(sections)
        sections.tidy()
        for name in "summary", "streams", "ber_summary", "ber":
            if len(table := getattr(results, name)):
                page.attach_csv(name, table)
        page.write(folder, results)


def _page(sections: Sections) -> Page:
    results = sections.results
    page = Page(results.study.get("title") or f"Results of {results.provenance['plan']['name']}")
    if results.study["report"] == "paper":
        from fairstream.paper.reproduction import page_of

        try:
            return page_of(sections)
        except DamagedFile:
            raise
        except FairstreamError as error:
            page.warning(
                "This is the plain report, because report: paper needs the experiments of "
                f"config/paper.yaml. What is missing: {error}"
            )
    findings = page.room()
    add_setting(page, results)
    audit = page.room()
    for kind in "figures", "tables":
        add_entries(page, sections, kind)
    add_experiments(page, sections, but=drawn_experiments(results))
    audited, compared = audit_later(sections), compare_later(sections)
    sections.make()

    comparisons = comparisons_in(compared)
    add_leading_figures(page, sections, comparisons)
    sections.make()
    add_findings(findings, results, comparisons, page.figures)
    add_audit(audit, results, audited, comparisons)
    return page
