"""The report of a run."""

from importlib import import_module
from pathlib import Path

from fairstream.errors import FairstreamError
from fairstream.report import chart
from fairstream.report.health import add_health
from fairstream.report.page import Page
from fairstream.report.plain.view import add_experiments
from fairstream.results.reader import Results


def write_report(results: Results, folder: Path) -> None:
    """Write report.html, figures/ and tables/ into an empty folder."""
    with chart.theme():
        page = _page(results)
    for name in "summary", "streams", "ber_summary", "ber":
        if len(table := getattr(results, name)):
            page.attach_csv(name, table)
    page.write(folder, results.provenance)


def _page(results: Results) -> Page:
    kind, names = results.study["report"], list(results.study["experiments"])
    page = Page("Results")
    if kind != "plain":
        view = import_module(f"fairstream.{'report.' * (kind != 'paper')}{kind}.view")
        try:
            special: Page = view.page_of(results)
        except FairstreamError as error:
            page.warning(
                f"This is the plain report, because report: {kind} needs the experiments of "
                f"config/{kind}.yaml. What is missing: {error}"
            )
        else:
            add_experiments(special, results, [n for n in names if n not in view.EXPERIMENTS])
            return special
    add_health(page, results.summary)
    add_experiments(page, results, names)
    return page
