"""The costly sections of a report, made side by side, and kept until what they show has changed.

A section is a function of the rows of some experiments, and is shown no others. It is kept under a
digest of those rows, of its arguments, of the study's settings and of the code.
"""

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import pandas as pd
from matplotlib.font_manager import fontManager

from fairstream.processes import side_by_side
from fairstream.report.page import Page
from fairstream.results.reader import Results
from fairstream.storage import layout
from fairstream.storage.files import atomically
from fairstream.values import digest

_TABLES = *layout.MEANS, "timing", "jobs"
_LEVELS = ["snr_db", "power_dbm"]
_LIBRARIES = "matplotlib", "numpy", "pandas", "scipy", "seaborn"
_NOT_SHARED = "title", "figures", "tables", "results", "max_job_minutes"  # of the study's keys
_RECORD = "section.json"

Made = dict[str, bytes]  # a section's files, and its record


@dataclass
class ReportSection:
    function: Callable[..., Any]
    experiments: list[str]
    arguments: tuple
    page: Page | None  # that it writes on
    value: Any = None  # what its function gave, as JSON gives it back


class Sections:
    def __init__(self, results: Results, cores: int = 1, code: str | None = None) -> None:
        """`code` is the digest of the report's code. Without it, no section is kept."""
        self.results, self._cores, self._code = results, cores, code
        self._folder = results.path / layout.SECTIONS
        self._waiting: list[ReportSection] = []
        self._used: set[Path] = set()

    def write(self, page: Page, function: Callable, reads: Iterable[str], *arguments: Any) -> None:
        """Leave room for `function(page, results, *arguments)`. `reads` names its experiments."""
        self._add(ReportSection(function, list(reads), arguments, page.room()))

    def compute(self, function: Callable, reads: Iterable[str], *arguments: Any) -> ReportSection:
        """`function(results, *arguments)` gives plain data, which `make` puts in `value`."""
        return self._add(ReportSection(function, list(reads), arguments, None))

    def _add(self, section: ReportSection) -> ReportSection:
        experiments, wanted = self.results.grid.experiments, set(section.experiments)
        counting = {name for name in experiments if experiments[name].get("ber")}
        if wanted & counting:  # one with several detectors may show that a ranking depends on them
            wanted |= {name for name in counting if len(experiments[name]["ber"]["detector"]) > 1}
        section.experiments = [name for name in experiments if name in wanted]
        self._waiting.append(section)
        return section

    def make(self) -> None:
        sections, self._waiting = self._waiting, []
        if not sections:
            return
        paths = self._paths(sections) if self._code else []
        found = [_read(path) for path in paths] or [None] * len(sections)
        lacking = [number for number, made in enumerate(found) if made is None]
        for name in _TABLES:  # once, and not in each worker
            getattr(self.results, name)
        calls = [partial(_make, self.results, sections[number]) for number in lacking]
        for number, made in zip(lacking, side_by_side(calls, self._cores), strict=True):
            found[number] = made
            if paths:
                _keep(paths[number], made)
        for section, files in zip(sections, found, strict=True):
            assert files
            blocks, section.value = json.loads(files.pop(_RECORD))
            if section.page:
                section.page.blocks, section.page.files = blocks, files
        self._used.update(paths)

    def tidy(self) -> None:
        """Delete the kept sections that this report has not used."""
        if self._code:
            for path in {*self._folder.glob("[!.]*")} - self._used:
                path.unlink()

    def _paths(self, sections: list[ReportSection]) -> list[Path]:
        """Other experiments bear on colours and labels, but not by their levels or trials."""
        results = self.results
        study = {key: x for key, x in results.study.items() if key not in _NOT_SHARED}
        study["experiments"] = [
            [name, {key: x for key, x in each.items() if key not in (*_LEVELS, "trials")}]
            for name, each in study["experiments"].items()
        ]
        fonts = sorted({font.name for font in fontManager.ttflist})
        versions = [version(name) for name in _LIBRARIES]
        # As text, since the order of a mapping's keys matters.
        shared = digest(json.dumps([study, results.plan.methods]), fonts, versions, self._code)
        cells, paths = results.grid.cells, []
        firsts = cells.drop_duplicates(_LEVELS)[_LEVELS].to_numpy().tolist()
        places = cells.groupby(_LEVELS, sort=False, dropna=False).ngroup()
        lasts = places.groupby(cells.experiment).max().to_dict()
        for section in sections:
            rows = [results.provenance["experiment_digests"][x] for x in section.experiments]
            name = section.function.__module__, section.function.__qualname__
            # The study's levels in order, up to the last of the section's, set its dashes.
            levels = firsts[: 1 + max((lasts[x] for x in section.experiments), default=-1)]
            key = digest(shared, name, json.dumps(section.arguments), rows, levels)
            paths.append(self._folder / f"{key}.zip")
        return paths


def _make(results: Results, section: ReportSection) -> Made:
    shown, page = _within(results, section.experiments), Page()
    given = (page, shown) if section.page else (shown,)
    value = section.function(*given, *section.arguments)
    return page.files | {_RECORD: json.dumps([page.blocks, value], default=_plain).encode()}


def _within(results: Results, experiments: list[str]) -> Results:
    """The same results, with only these experiments' rows in the tables of means."""
    shown = copy(results)
    for name in _TABLES:
        table = getattr(results, name)
        setattr(shown, name, table[table.experiment.isin(experiments)].reset_index(drop=True))
    return shown


def _plain(value: Any) -> Any:
    """For NumPy's and pandas' scalars."""
    return None if value is pd.NA else value.item()


def _read(path: Path) -> Made | None:
    """None if it is missing or damaged. Each file in the archive has a checksum."""
    with (
        suppress(OSError, ValueError, EOFError, RuntimeError, BadZipFile),
        ZipFile(path) as archive,
    ):
        made = {name: archive.read(name) for name in archive.namelist()}
        if archive.comment == digest(path.name, list(made)).encode():
            return made
    return None


def _keep(path: Path, made: Made) -> None:
    with atomically(path) as temporary, ZipFile(temporary, "w") as archive:
        archive.comment = digest(path.name, list(made)).encode()
        for name, content in made.items():
            archive.writestr(name, content)
