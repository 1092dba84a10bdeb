"""What MkDocs does beyond plain Markdown, so that the same pages also read well in a clone.

- A fenced `math` block becomes MathML, which browsers draw with no script or download.
- A link that leaves docs/ leads to a generated page that shows the file or folder.
- A notebook is shown with the outputs that it was stored with.
- A figure of a page's width scrolls on a phone.
- The API reference is generated from the package's public names.
"""

import json
import re
import struct
from base64 import b64decode
from html import escape
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.preprocessors import Preprocessor
from mkdocs.exceptions import PluginError
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files

import fairstream

ROOT = Path(__file__).parents[1]
EQUATION = re.compile(r"^```math\n(.*?)^```", re.DOTALL | re.MULTILINE)
DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)
SHOWN_IN_FOLDERS = ".yaml", ".py"
NOTEBOOKS = [f"notebooks/{path.name}" for path in sorted(ROOT.glob("notebooks/*.ipynb"))]
IMAGE = re.compile(
    r'<img [^>]*src="(?:\.\./)*(images/[^"]+\.png|data:image/png;base64,[^"]+)"[^>]*>'
)
WIDE = 1000  # pixels: more than a figure of one column has
RESULTS = """
::: fairstream.results.reader.Results
    options:
      members: [table, inputs, replay, designs, compare, rank, snr_at, diff, plot]
"""
PROBLEM = """
::: fairstream.solvers.user_problem.UserProblem
    options:
      heading: The problem that your method gets
      toc_label: The problem
      members: [design, mmse, transmit, rates, error_noise, by_trial, normal, uniform]
      merge_init_into_class: false
"""


class Doctests(Extension, Preprocessor):
    """Shows a docstring's example as code. Markdown would take `>>>` for a quotation."""

    def extendMarkdown(self, md: Markdown) -> None:
        md.preprocessors.register(self, "doctests", priority=40)  # before fences are read

    def run(self, lines: list[str]) -> list[str]:
        return DOCTEST.sub(r"```pycon\n\g<0>\n```", "\n".join(lines)).split("\n")


@event_priority(50)  # before mkdocstrings copies the extensions
def on_config(config: Any) -> None:
    config.markdown_extensions.append(Doctests())


def on_files(files: Files, config: Any) -> Files:
    pages = files.documentation_pages()
    targets = {x[2] for page in pages for x in outside_link(page).finditer(page.content_string)}
    for target in sorted({*targets, *NOTEBOOKS}):
        files.append(File.generated(config, f"source/{target}.md", content=source_page(target)))
    files.append(File.generated(config, "api.md", content=api_page()))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri.startswith("source/"):
        return markdown
    markdown = outside_link(page.file).sub(r"](\1source/\2.md)", markdown)
    return EQUATION.sub(as_mathml, markdown)


def on_page_content(html: str, **_: Any) -> str:
    return IMAGE.sub(with_scrolling, html)


def with_scrolling(image: re.Match[str]) -> str:
    name, _, data = image[1].partition(",")
    png = b64decode(data) if data else (ROOT / "docs" / name).read_bytes()
    [width] = struct.unpack(">I", png[16:20])
    return f'<span class="wide">{image[0]}</span>' if width > WIDE else image[0]


def outside_link(page: File) -> re.Pattern[str]:
    """Its groups are the way up to docs/, and the target in the clone."""
    up = re.escape("../" * page.src_uri.count("/"))
    return re.compile(rf"\]\(({up})\.\./([^)#]+?)/?(#[^)]*)?\)")


def as_mathml(block: re.Match[str]) -> str:
    return f'<div class="equation">{convert(block[1].strip(), display="block")}</div>'


def api_page() -> str:
    names = [*fairstream.__all__, "linalg"]
    intro = "# Python API\n\n[The Python interface](python.md) shows how these fit together.\n"
    return intro + "".join(f"\n::: fairstream.{name}\n" for name in names) + RESULTS + PROBLEM


def source_page(target: str) -> str:
    path = ROOT / target
    if not path.exists():
        raise PluginError(f"the manual links to {target}, which does not exist")
    if path.suffix in (".md", ".ipynb"):
        return as_markdown(path)
    if path.is_file():
        return f"# `{target}`\n\n{as_markdown(path)}"
    if target == "notebooks":
        links = (f"- [{source_page(x).splitlines()[0].lstrip('# ')}]({x}.md)\n" for x in NOTEBOOKS)
        return f"# Notebooks\n\nThese are in the folder `notebooks/`.\n\n{''.join(links)}"
    shown = [file for suffix in SHOWN_IN_FOLDERS for file in sorted(path.glob(f"*{suffix}"))]
    return f"# `{target}`\n" + "".join(f"\n## `{x.name}`\n\n{as_markdown(x)}" for x in shown)


def as_markdown(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":  # its own links are relative to the clone, so only their words stay
        return re.sub(r"!?\[([^\]]*)\]\([^)]*\)", r"\1", text)
    if path.suffix != ".ipynb":
        return fenced(text, path.suffix.removeprefix("."))
    cells = []
    for cell in json.loads(text)["cells"]:
        source = "".join(cell["source"])
        cells.append(fenced(source, "python") if cell["cell_type"] == "code" else source)
        cells += map(as_shown, cell.get("outputs", []))
    return "\n\n".join(cells)


def as_shown(output: dict[str, Any]) -> str:
    """A cell's image, table or text."""
    data = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
    if "image/png" in data:
        return f"![The cell's figure](data:image/png;base64,{data['image/png'].strip()})"
    if "text/html" in data:  # the site styles only a table that has no style of its own
        plain = re.sub(
            r'(?s)<style.*?</style>| (border|class|style)="[^"]*"', "", data["text/html"]
        )
        return f'<div class="output">{plain}</div>'
    return f'<pre class="output">{escape(data.get("text/plain") or "".join(output["text"]))}</pre>'


def fenced(code: str, language: str) -> str:
    return f"````{language}\n{code.rstrip()}\n````\n"
