"""The report of a run."""

from pathlib import Path

from fairstream.results.reader import Results


def write_report(results: Results, folder: Path) -> None:
    """Write report.html, figures/ and tables/ into an empty folder."""
    (folder / "report.html").write_text(results.summary.to_html(), encoding="utf-8")
