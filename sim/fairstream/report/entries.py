"""The figures and tables that the study asks for."""

from typing import Any

from fairstream.errors import FairstreamError
from fairstream.libraries import PACKAGE
from fairstream.report.figure import plot
from fairstream.report.page import Page
from fairstream.report.sections import Sections
from fairstream.report.table import table
from fairstream.results.reader import Results
from fairstream.storage.files import DamagedFile
from fairstream.study.yaml_text import read_yaml

# A wheel carries the studies inside the package; a checkout has them at its root.
_CONFIGS = PACKAGE / "packaged/config", PACKAGE.parents[1] / "config"


def add_entries(page: Page, sections: Sections, kind: str) -> None:
    """`kind` is `figures` or `tables`."""
    if entries := _entries(sections.results, kind):
        page.heading(kind.title())
    for name, keys in entries.items():
        add_entry(page, sections, kind, name, keys)


def add_entry(page: Page, sections: Sections, kind: str, name: str, keys: dict[str, Any]) -> None:
    reads = _origins(keys) or sections.results.grid.experiments
    sections.write(page, _write_entry, reads, kind, name, keys)


def _write_entry(page: Page, results: Results, kind: str, name: str, keys: dict[str, Any]) -> None:
    try:
        if kind == "figures":
            chart, caption = plot(results, keys)
            page.figure(name, chart, caption, keys)
        else:
            page.made_table(name, table(results, keys), keys)
    except DamagedFile:
        raise
    except FairstreamError as error:  # as when a run was told to leave an experiment out
        page.warning(f"{kind}/{name} is left out: {error}")


def drawn_experiments(results: Results) -> set[str]:
    """The experiments that the study's own figures draw from."""
    every = list(results.grid.experiments)
    drawn: set[str] = set()
    for keys in _entries(results, "figures").values():
        drawn.update(_origins(keys) or every)
    return drawn


def _entries(results: Results, kind: str) -> dict[str, dict[str, Any]]:
    """Under `report: NAME`, a study without any takes those of config/NAME.yaml that it can."""
    study = results.study
    if study["report"] == "plain" or study.get("figures") or study.get("tables"):
        return study.get(kind, {})
    config = next(folder for folder in _CONFIGS if folder.is_dir())
    shipped = read_yaml(config / f"{study['report']}.yaml")[0].get(kind, {})
    return {name: x for name, x in shipped.items() if {*_origins(x)} <= study["experiments"].keys()}


def _origins(keys: dict[str, Any]) -> list[str]:
    names = keys.get("from", [])
    return [names] if isinstance(names, str) else names
