"""The figures and tables that the study asks for."""

from typing import Any

from fairstream.engine.digests import PACKAGE
from fairstream.errors import FairstreamError
from fairstream.figures.plot import plot
from fairstream.figures.source import Source
from fairstream.figures.table import table
from fairstream.report.page import Page
from fairstream.study.yaml_text import read_yaml

# A wheel carries the studies inside the package; a checkout has them at its root.
_CONFIGS = PACKAGE / "packaged/config", PACKAGE.parents[1] / "config"


def add_entries(page: Page, source: Source, kind: str) -> None:
    """`kind` is `figures` or `tables`."""
    if entries := _entries(source, kind):
        page.heading(kind.title())
    for name, keys in entries.items():
        add_entry(page, source, kind, name, keys)


def add_entry(page: Page, source: Source, kind: str, name: str, keys: dict[str, Any]) -> None:
    try:
        if kind == "figures":
            page.figure(name, *plot(source, keys), keys)
        else:
            page.made_table(name, table(source, keys), keys)
    except FairstreamError as error:  # as when a run was told to leave an experiment out
        page.warning(f"{kind}/{name} is left out: {error}")


def drawn_experiments(source: Source) -> set[str]:
    """Those that the study's own figures draw from."""
    every = list(source.grid.experiments)
    return {x for keys in _entries(source, "figures").values() for x in _origins(keys) or every}


def _entries(source: Source, kind: str) -> dict[str, dict[str, Any]]:
    """Under `report: NAME`, a study without any takes those of config/NAME.yaml that it can."""
    study = source.results.study
    if study["report"] == "plain" or study.get("figures") or study.get("tables"):
        return study.get(kind, {})
    config = next(folder for folder in _CONFIGS if folder.is_dir())
    shipped = read_yaml(config / f"{study['report']}.yaml")[0].get(kind, {})
    return {name: x for name, x in shipped.items() if {*_origins(x)} <= study["experiments"].keys()}


def _origins(keys: dict[str, Any]) -> list[str]:
    return [names] if isinstance(names := keys.get("from", []), str) else names
