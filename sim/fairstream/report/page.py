"""The page and its files, held in memory so that a view that gives up leaves nothing behind."""

from base64 import b64encode
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from fairstream.report.chart import DPI, Chart
from fairstream.report.text import as_csv, as_latex, shown


class Page:
    def __init__(self, title: str) -> None:
        self.title = title
        self._blocks: list[dict[str, Any]] = []
        self._files: dict[str, bytes] = {}

    def heading(self, text: str) -> None:
        self._add("heading", text)

    def text(self, text: str) -> None:
        self._add("text", text)

    def warning(self, text: str) -> None:
        self._add("warning", text)

    def figure(self, name: str, chart: Chart, caption: str, *, pdf: bool = False) -> None:
        self._files[f"figures/{name}.png"] = png = chart.saved("png")
        if pdf:
            self._files[f"figures/{name}.pdf"] = chart.saved("pdf")
        width = round(chart.figure.get_figwidth() * DPI * 2 / 3)
        self._add("figure", caption, image=b64encode(png).decode(), width=width, name=name)

    def table(self, table: pd.DataFrame, caption: str, *, folded: bool = False) -> None:
        rows = [[shown(value) for value in row] for row in table.itertuples(index=False)]
        self._add("table", caption, columns=list(table.columns), rows=rows, folded=folded)

    def attach_csv(self, name: str, table: pd.DataFrame) -> None:
        self._files[f"tables/{name}.csv"] = as_csv(table).encode()

    def attach_latex(self, name: str, table: pd.DataFrame) -> None:
        self._files[f"tables/{name}.tex"] = as_latex(table).encode()

    def write(self, folder: Path, provenance: dict[str, Any]) -> None:
        loader = FileSystemLoader(Path(__file__).parent)
        templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
        html = templates.get_template("page.html").render(
            title=self.title, blocks=self._blocks, provenance=provenance
        )
        for name in "figures", "tables":
            (folder / name).mkdir(exist_ok=True)
        for name, content in (self._files | {"report.html": html.encode()}).items():
            (folder / name).write_bytes(content)

    def _add(self, kind: str, text: str, **details: Any) -> None:
        self._blocks.append({"kind": kind, "text": text, **details})
