"""Run one experiment, and read its report."""

import html
import re

from studies import run_in_process

BASE = {
    "system": "(4x4,2)^3",
    "snr_db": 10,
    "trials": 20,
    "algorithm": "max_sinr",
    "stop": "iter=4",
}


def run(folder, more="", report=True, **changes):
    keys = "".join(f"    {key}: {value}\n" for key, value in (BASE | changes).items())
    return run_in_process(f"experiments:\n  e:\n{keys}{more}", folder, report=report)


def text_of(results, heading=None):
    """Of the page or of one section, as it is read."""
    page = (results.path / "report.html").read_text(encoding="utf-8").partition("</nav>")[2]
    if heading:
        page = page.partition(f">{heading}</h2>")[2].partition("<h2")[0]
    return html.unescape(re.sub(r"<[^>]*>", "", page))
