"""Several results folders as one: side by side under the key `folder`, or pooled over seeds."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from fairstream.engine.aggregate import Totals, add, mean_rows, opened, shard_names
from fairstream.engine.identity import Source
from fairstream.engine.inventory import Inventory
from fairstream.engine.plan import Point
from fairstream.engine.reasons import facts
from fairstream.engine.versions import short_name
from fairstream.errors import FairstreamError
from fairstream.results.reading import RowFilter
from fairstream.results.stored import StoredResults
from fairstream.storage import layout
from fairstream.storage.glossary import Glossary
from fairstream.storage.schema import CELL, RUN
from fairstream.storage.tables import TableWriter, arrow_schema, read_alone
from fairstream.study.grid import FOLDER, Grid, StackedGrid, described
from fairstream.study.judging import chosen_ends

_POOLED = *layout.MEANS, "timing"
# What experiments of one name must share, since their rows stand in one table.
_SAME_SETTINGS = "samples", "budget_db", "max_iterations", "save_trials"
Row = Mapping[str, Any]


class StackedResults(StoredResults):
    """The first folder gives the style of figures."""

    def __init__(self, runs: Mapping[str, StoredResults], pool: bool) -> None:
        """`runs` are by the names that the user gave."""
        self.runs, self.is_pooled = runs, pool
        self._grids = {folder: run.grid for folder, run in runs.items()}
        # Pooling needs the methods of all folders, and the grid needs the pooled rows.
        every = StackedGrid(self._grids, pd.concat(run.summary for run in runs.values()))
        self.study = next(iter(runs.values())).study | {"experiments": every.experiments}
        self.terms = Glossary(every.methods, chosen_ends(self.study, every.methods))
        self._pooled = _pooled_tables(runs, every) if pool else {}

    def __getattr__(self, name: str) -> Any:
        if name in ("path", "provenance", "published"):
            raise FairstreamError(f"this needs a single folder, and {len(self.runs)} are open")
        raise AttributeError(name)

    @cached_property
    def grid(self) -> Grid:
        return StackedGrid(self._grids, self.summary)

    def runs_of(self, row: Row) -> list[StoredResults]:
        if not self.is_pooled:
            return [self.runs[row[FOLDER]]]
        return [run for run in self.runs.values() if run.plan.number_of(row) is not None]

    def source_of(self, row: Row) -> Source:
        return self.runs_of(row)[0].source_of(row)

    @cached_property
    def has_correlated_trials(self) -> bool:
        return any(run.has_correlated_trials for run in self.runs.values())

    def columns_of(self, name: str) -> list[str]:
        if name in self._pooled:
            return list(self._pooled[name])
        own = (column for run in self.runs.values() for column in run.columns_of(name))
        return [FOLDER, *dict.fromkeys(own)]

    def read(
        self, name: str, columns: list[str], wanted: RowFilter, rows: pd.DataFrame | None
    ) -> pd.DataFrame:
        if name in self._pooled:
            table = self._pooled[name]
            return table.loc[wanted.among(table), columns].reset_index(drop=True)
        frames = []
        for folder, run in self.runs.items():
            own, keys = run.columns_of(name), wanted.keys
            is_chosen = wanted.within([FOLDER]).among(pd.DataFrame({FOLDER: [folder]})).item()
            if not is_chosen or {*wanted.values} - {*own, FOLDER}:
                continue
            if FOLDER in keys:
                keys = keys[keys[FOLDER] == folder]
            narrowed = RowFilter(keys, wanted.values).within(own)
            frame = run.read(name, [x for x in columns if x in own], narrowed, rows)
            frames.append(frame.assign(**{FOLDER: folder}))
        frames = [x for x in frames if len(x)] or frames[:1] or [pd.DataFrame()]
        return pd.concat(frames, ignore_index=True).reindex(columns=columns)


def _pooled_tables(runs: Mapping[str, StoredResults], grid: Grid) -> dict[str, pd.DataFrame]:
    """The tables of means, from the shards' sums, as if one run had made all trials."""
    for first, second in combinations(runs, 2):
        if cause := next(_obstacles(runs[first], runs[second]), None):
            raise FairstreamError(f"{first} and {second} cannot be pooled: {cause}")
    totals: dict[tuple, tuple[StoredResults, Point, Totals]] = {}
    for folder, run in runs.items():
        inventory, counts = Inventory(run.plan), _trial_counts(run)
        for number, point in enumerate(run.plan.points):
            *_, sums = totals.setdefault(tuple(point.keys.values()), (run, point, {}))
            for trials in point.shards(counts[number]):
                try:
                    names = shard_names(inventory, point, trials)
                except FairstreamError as error:
                    raise FairstreamError(f"{folder} cannot be pooled: {error}") from None
                with opened(run.path, names) as holders:
                    add(sums, holders)

    with TemporaryDirectory() as temporary:
        paths, writers = {name: Path(temporary, name) for name in _POOLED}, {}
        for name, path in paths.items():
            columns = {x: kind for x, kind in grid.tables[name].items() if x not in RUN}
            writers[name] = TableWriter(path, arrow_schema(columns))
        for run, point, sums in totals.values():
            for rule in point.rules:
                keys = run.plan.row_keys(point, rule) | run.plan.channel_columns(point.cell.source)
                for table, row in mean_rows(point, rule, sums):
                    writers[table].append(keys | row)
        for writer in writers.values():
            writer.close()
        return {name: read_alone(path).to_pandas() for name, path in paths.items()}


def _trial_counts(run: StoredResults) -> dict[int | None, int]:
    """By the point's number."""
    rows = run.summary[[*CELL, "trials"]].to_dict("records")
    return {run.plan.number_of(row): row["trials"] for row in rows}


def _obstacles(a: StoredResults, b: StoredResults) -> Iterator[str]:
    """Why their rows with the same keys would not be further trials of the same thing."""
    if min(a.provenance["format_version"], b.provenance["format_version"]) < 3:
        yield "one is from an earlier release. Run its study again."
    if a.provenance["seed"] == b.provenance["seed"]:
        yield f"both have the seed {a.provenance['seed']}, so their trials would count twice."
    for name in a.study["experiments"].keys() & b.study["experiments"].keys():
        one, other = a.study["experiments"][name], b.study["experiments"][name]
        for key in _SAME_SETTINGS:
            if one.get(key) != other.get(key):
                yield f"they differ in {key}, in the experiment {name}."
        parts = [_parts_of(run, name) for run in (a, b)]
        if parts[0].keys() != parts[1].keys():
            yield f"they differ in fairness, metrics, ber or trace, in the experiment {name}."
        for key in parts[0]:
            yield from _differences(a, b, [parts[0][key]], [parts[1][key]])
    for point in a.plan.points:
        if b.plan.number_of(point.keys) is not None:
            cell, other = point.cell, b.plan.point_of(point.keys).cell
            yield from _differences(a, b, [cell.source, cell], [other.source, other])
            same = a.recorded_inputs(point.keys).agrees_with(b.recorded_inputs(point.keys))
            if cell.source.channel.file or same:
                place = described({key: point.keys[key] for key in ("experiment", "channel")})
                yield f"both have the same channels in {place}, which would count twice."


def _parts_of(run: StoredResults, experiment: str) -> dict[str, Any]:
    """By what they compute. Kept designs bear on no number."""
    point = next(point for point in run.plan.points if point.experiment == experiment)
    return {repr((x.kind, x.methods, x.keys)): x for x in point.parts if x.kind != "design"}


def _differences(
    a: StoredResults, b: StoredResults, records: Sequence[Any], others: Sequence[Any]
) -> Iterator[str]:
    """Between sources, cells or parts, in all but the seed."""
    for record, other in zip(records, others, strict=True):
        one, two = facts(a.plan, record), facts(b.plan, other)
        if names := [short_name(x) for x in one | two if x != "seed" and one.get(x) != two.get(x)]:
            yield f"they differ in {', '.join(names[:3])}, and not only in the seed."
        if record.code != other.code:
            yield (
                "nothing shows that both ran the same code. A method that is given as a Python "
                "object may have changed, so name it as file.py:name."
            )
