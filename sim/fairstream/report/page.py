"""The page and its files."""

import json
import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from functools import cache, partial
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser, math_to_image

from fairstream.report.chart import Chart
from fairstream.report.formatting import as_csv, pieces, shown
from fairstream.report.table import Table
from fairstream.results.reader import Results
from fairstream.storage.schema import CURVE, KEYS
from fairstream.values import spell

_PIXELS = 130  # to an inch of a figure
_UNFOLDED_ROWS = 30
_FORMULA_POINTS = 48  # drawn large, and shown at the size of the text


Block = dict[str, Any]


class Finding(NamedTuple):
    sentence: str
    notes: list[str]  # what limits it
    ranks: pd.DataFrame | None = None  # at one point
    caption: str = ""  # of the ranks
    leaders: pd.DataFrame | None = None  # at each point


def row_name(row: Mapping[str, Any]) -> str:
    """The same for a row of a figure and of a finding."""
    keys = [*KEYS, *CURVE] if isinstance(row.get("detector"), str) else KEYS
    return "\n".join(str(row[key]) for key in keys)


class Page:
    """Held in memory, so that a report that gives up leaves nothing behind."""

    def __init__(self, title: str = "") -> None:
        self.title = title
        self.blocks: list[Block] = []
        self.files: dict[str, bytes] = {}

    def room(self) -> "Page":
        """What is written there later stands at this place."""
        inner = Page()
        self._add("room", "", page=inner)
        return inner

    def heading(self, text: str) -> None:
        self._add("heading", text)

    def subheading(self, text: str) -> None:
        self._add("subheading", text)

    def text(self, text: str, *, is_note: bool = False) -> None:
        self._add("note" if is_note else "text", text)

    def lines(self, lines: Sequence[tuple[str, str]]) -> None:
        """A list. Each line has a statement, which is bold, and its evidence."""
        self._add("lines", "", lines=lines)

    def findings(self, findings: Sequence[Finding], figure: Block | None, folded: str = "") -> None:
        """`figure` is one of `figures`. `folded` is the line behind which they are hidden."""
        self._add("findings", folded, findings=findings, figure=figure)

    def warning(self, text: str) -> None:
        self._add("warning", text)

    def figure(self, name: str, chart: Chart, caption: str, keys: Mapping | None = None) -> None:
        files, width = chart.files(), round(chart.figure.bbox.width / chart.figure.dpi * _PIXELS)
        made = self._made(f"figures/{name}", files, keys)
        means = {metric: list(map(row_name, rows)) for metric, rows in chart.means.items()}
        self._add("figure", caption, width=width, means=means, **made)

    @property
    def figures(self) -> list[Block]:
        return [block for block in self._with_rooms()[0] if block["kind"] == "figure"]

    def made_table(self, name: str, table: Table, keys: Mapping | None = None) -> None:
        made = self._made(f"tables/{name}", table.files(), keys)
        heads, rows = table.sheets[0].as_lines()
        caption = " ".join([table.caption, *table.sheets[0].notes])
        folded = len(rows) > _UNFOLDED_ROWS
        self._add("table", caption, heads=heads, rows=rows, folded=folded, **made)

    def table(self, table: pd.DataFrame, caption: str, *, folded: bool = False) -> None:
        rows = [[(shown(x), False) for x in row] for row in table.itertuples(index=False)]
        self._add("table", caption, heads=[list(table)], rows=rows, folded=folded, name="")

    def attach_csv(self, name: str, table: pd.DataFrame) -> None:
        self.files[f"tables/{name}.csv"] = as_csv(table).encode()

    def write(self, folder: Path, results: Results) -> None:
        blocks, files = self._with_rooms()
        for block in self.figures:
            block["image"] = b64encode(files[f"{block['name']}.png"]).decode()
        moved: dict[str, Block] = {}  # each figure stands beside the first finding that it shows
        for block in blocks:
            if block.get("figure"):
                block["is_first"] = moved.setdefault(block["figure"]["name"], block) is block
        loader = FileSystemLoader(Path(__file__).parent)
        templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
        html = templates.get_template("page.html").render(
            title=self.title,
            blocks=blocks,
            moved=moved,
            provenance=results.provenance,
            pieces=partial(pieces, math=results.study.get("math", False)),
            formula_image=_formula_image,
        )
        for name in "figures", "tables":
            (folder / name).mkdir(exist_ok=True)
        for name, content in (files | {"report.html": html.encode()}).items():
            (folder / name).write_bytes(content)

    def _with_rooms(self) -> tuple[list[Block], dict[str, bytes]]:
        blocks: list[Block] = []
        files = dict(self.files)
        for block in self.blocks:
            if block["kind"] == "room":
                inner_blocks, inner_files = block["page"]._with_rooms()
                blocks += inner_blocks
                files |= inner_files
            else:
                blocks.append(block)
        return blocks, files

    def _made(self, name: str, files: dict[str, bytes], keys: Mapping | None) -> dict[str, Any]:
        self.files |= {f"{name}.{suffix}": content for suffix, content in files.items()}
        return {"name": name, "suffixes": list(files), "entry": keys and _typed(keys)}

    def _add(self, kind: str, text: str, **details: Any) -> None:
        self.blocks.append({"kind": kind, "text": text, **details})


class FormulaImage(NamedTuple):
    png: str  # in Base64
    width: float  # in em, as is the depth below the baseline
    depth: float


@cache
def _formula_image(formula: str) -> FormulaImage:
    """Drawn by the same code as in the figures, so the page needs no script."""
    font, file = FontProperties(size=_FORMULA_POINTS), BytesIO()
    width, _, depth, *_ = MathTextParser("path").parse(formula, prop=font)
    math_to_image(formula, file, font, dpi=72, format="png")
    png = b64encode(file.getvalue()).decode()
    return FormulaImage(png, width / _FORMULA_POINTS, depth / _FORMULA_POINTS)


def _typed(value: Any) -> str:
    """The value as one line of YAML.

    >>> print(_typed({"where": {"snr_db": [20.0], "system": ["(2x2,1)^3", "a, b"]}, "x": ["user"]}))
    {x: user, where: {snr_db: 20, system: [(2x2,1)^3, "a, b"]}}
    """
    if isinstance(value, Mapping):
        if isinstance(value.get("reference"), Mapping):
            value = {**value, "reference": value["reference"]["file"]}
        keys = sorted(value, key=lambda key: isinstance(value[key], Mapping))
        return "{" + ", ".join(f"{x}: {_typed(value[x])}" for x in keys if x != "caption") + "}"
    if isinstance(value, list):
        return _typed(value[0]) if len(value) == 1 else f"[{', '.join(map(_typed, value))}]"
    text = spell(value) if isinstance(value, float) else str(value)
    is_plain = re.fullmatch(r"[\w(-](?:[\w.=^/()-]|:\w|,(?=[^()]*\)))*", text)
    return text if is_plain else json.dumps(text, ensure_ascii=False)
