"""The tables of a results folder, and the rows that keys pick from them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cached_property, lru_cache
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fairstream.engine.identity import Source, parse_file_name
from fairstream.engine.plan import Plan
from fairstream.errors import FairstreamError
from fairstream.storage import formats, layout
from fairstream.storage.glossary import Glossary
from fairstream.storage.inputs import Fingerprint
from fairstream.storage.published import Published
from fairstream.storage.schema import CELL, CURVE, KEYS, tables
from fairstream.storage.tables import arrow_schema, read_alone
from fairstream.study.grid import Grid
from fairstream.study.selection import only_row, select
from fairstream.values import choice, count


class ByTrial:
    """A large table. It reads only the parts, row groups and columns that it is asked for."""

    def __init__(self, published: Published, name: str, points: Mapping[tuple, int]) -> None:
        """`points` has each point's number, by its values of CELL."""
        self._published, self._points = published, points
        self._footer = cache(lambda file: pq.read_metadata(published.file(file)))
        self._files = cache(lambda point: published.names(name, [point]))
        self._stretches = cache(self._find_stretches)
        self._column = lru_cache(maxsize=32)(self._read_column)
        self.columns: list[str] = self._footer(published.names(name)[0]).schema.names
        self._keys = [key for key in KEYS | CURVE if key in self.columns]

    def read(self, row: Mapping[str, Any], *columns: str) -> np.ndarray:
        """[column, line] for the lines with the row's keys. Null is NaN."""
        point = self._points.get(tuple(row[key] for key in CELL), -1)
        found: list[Any] = [np.empty((len(columns), 0))]
        for file in self._files(point):
            for group, lines in self._stretches(file).get(tuple(row[x] for x in self._keys), []):
                found.append([self._column(file, group, name)[lines] for name in columns])
        return np.concatenate(found, axis=1)

    def _read_column(self, file: str, group: int, name: str) -> np.ndarray:
        if name not in self.columns:  # it came after this table's format
            return np.full(self._footer(file).row_group(group).num_rows, np.nan)
        return self._group(file, group, [name])[0].cast(pa.float64(), safe=False).to_numpy()

    def _find_stretches(self, file: str) -> dict[tuple, list[tuple[int, slice]]]:
        """For each combination of keys, its row groups and its lines in each."""
        stretches = defaultdict(list)
        for group in range(self._footer(file).num_row_groups):
            table = self._group(file, group, self._keys)
            is_first = np.arange(len(table)) == 0
            for column in (each.combine_chunks() for each in table.columns):
                codes = np.asarray(getattr(column, "indices", column))
                is_first[1:] |= codes[1:] != codes[:-1]
            firsts = np.flatnonzero(is_first)
            ends = [*firsts[1:], len(table)]
            for keys, first, end in zip(table.take(firsts).to_pylist(), firsts, ends, strict=False):
                stretches[tuple(keys[key] for key in self._keys)].append((group, slice(first, end)))
        return stretches

    def _group(self, file: str, group: int, columns: Sequence[str]) -> pa.Table:
        """No file stays open, since a table may have thousands."""
        path, footer = self._published.file(file), self._footer(file)
        with pq.ParquetFile(path, metadata=footer, read_dictionary=self._keys) as opened:
            return opened.read_row_group(group, columns=columns, use_threads=False)


class RecordedInputs(NamedTuple):
    """The inputs that a row's jobs had."""

    source: dict[str, Any]  # what they were drawn from
    fingerprints: dict[int, Fingerprint]  # of the first so many trials
    processors: set[str]


def _frame(name: str) -> Any:
    return cached_property(lambda results: results.table(name))


class StoredResults:
    """The tables of a finished run, as pandas frames that load on first use."""

    summary, streams = _frame("summary"), _frame("streams")
    ber, ber_summary = _frame("ber"), _frame("ber_summary")
    trials, errors = _frame("trials"), _frame("errors")
    traces, jobs = _frame("traces"), _frame("jobs")
    users, user_trials = _frame("users"), _frame("user_trials")
    glossary = _frame("glossary")
    timing = _frame("timing")

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser().resolve()
        self.published = Published(self.path)
        self.provenance = self.published.provenance
        self.study: dict[str, Any] = self.provenance["study"]
        self.terms = Glossary(self.provenance["plan"]["methods"])
        self._by_trial: dict[str, ByTrial] = {}
        self._recorded_inputs: dict[tuple, RecordedInputs] = {}

    def table(self, name: str, **keys: Any) -> pd.DataFrame:
        """A table, or only its rows with exactly these values, which need not load it all.

        >>> import fairstream as fs
        >>> keys = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 8}
        >>> keys["algorithm"] = ["eigen", "slnr"]
        >>> results = fs.run({"experiments": {"main": keys}})
        >>> len(results.table("trials")), len(results.table("trials", algorithm="slnr"))
        (16, 8)
        """
        name = choice("table", name, layout.TABLES)
        today = tables([])[name]
        if not self.published.has(name):
            return arrow_schema(today).empty_table().to_pandas()
        paths = self.parts(name, **keys)
        try:
            schema = pq.read_schema(paths[0])
            stored = {key: x for key, x in keys.items() if key in schema.names}
            filters = [(key, "==", x) for key, x in stored.items()]
            if filters or paths[1:]:
                table = pq.read_table(paths, filters=filters or None, partitioning=None)
            else:
                table = read_alone(paths[0])
        except (OSError, pa.ArrowException) as error:
            raise FairstreamError(f"cannot read {paths[0]}: {error}") from None
        frame = self._as_today(name, table)
        for key in keys.keys() - stored.keys():
            frame = frame[frame[choice("key", key, list(frame))] == keys[key]]
        return frame.reset_index(drop=True)

    def parts(self, name: str, **keys: Any) -> list[Path]:
        """The checked files of a table, without some that have no rows with these keys' values."""
        known = [(place, keys[key]) for place, key in enumerate(CELL) if key in keys]
        points = [n for x, n in self._points.items() if all(x[at] == value for at, value in known)]
        return self.published.parts(name, points) or [
            self.published.file(self.published.names(name)[0])
        ]

    def _as_today(self, name: str, table: pa.Table) -> pd.DataFrame:
        """With the columns that an earlier release did not write."""
        further = pd.DataFrame(self.published.further_columns(name, table.schema.names))
        lacking = formats.null_columns([*table.schema.names, *further], tables([])[name])
        for field in arrow_schema(lacking):
            table = table.append_column(field, pa.nulls(len(table), field.type))
        frame = table.to_pandas(use_threads=False)
        if further.empty:
            return frame
        frame = frame.merge(further, "left", [key for key in further if key in table.schema.names])
        if "repeated" in further:
            frame["repeated"] = frame.trial < frame.repeated
        return frame

    @cached_property
    def _points(self) -> dict[tuple, int]:
        keys = (point.keys for point in self.plan.points)
        return {tuple(each[key] for key in CELL): number for number, each in enumerate(keys)}

    def by_trial(self, name: str) -> ByTrial:
        """One of the large tables, to read a row's trials at a time."""
        if not self.published.has(name):
            raise FairstreamError(f"{self.path} has no table {name}. Run the study again.")
        if name not in self._by_trial:
            self._by_trial[name] = ByTrial(self.published, name, self._points)
        return self._by_trial[name]

    @cached_property
    def grid(self) -> Grid:
        channels = (source.channel for source in self.plan.sources.values())
        return Grid(self.study, self.plan.methods, channels, self.summary)

    def recorded_inputs(self, row: Mapping[str, Any]) -> RecordedInputs:
        """The inputs that the jobs of the row's cell had."""
        keys = tuple(row[key] for key in CELL)
        if keys not in self._recorded_inputs:
            jobs = self.jobs.iloc[self._jobs_by_cell[keys]].drop_duplicates("first_trial")
            cell = self.plan.cells[parse_file_name(jobs.shard.iloc[0])[0]]
            sums = accumulate(Fingerprint.stored(x, x["trials"]) for x in jobs.to_dict("records"))
            source, processors = cell.source.to_json(), set(jobs.processor.dropna())
            found = RecordedInputs(source, {x.trials: x for x in sums}, processors)
            self._recorded_inputs[keys] = found
        return self._recorded_inputs[keys]

    @cached_property
    def _jobs_by_cell(self) -> dict[tuple, np.ndarray]:
        return self.jobs.groupby([*CELL]).indices

    def source_of(self, row: Mapping[str, Any]) -> Source:
        """What the row's inputs were drawn from."""
        return self._sources[row["experiment"], row["system"], row["channel"]]

    @cached_property
    def _sources(self) -> dict[tuple[str, str, str], Source]:
        sources = ((point.experiment, point.cell.source) for point in self.plan.points)
        return {(name, x.system, str(x.channel)): x for name, x in sources}

    @cached_property
    def plan(self) -> Plan:
        return Plan.from_json(self.provenance["plan"], self.path)


def named_row(
    results: StoredResults, row: Any, keys: dict[str, Any], distinct: Iterable[str]
) -> tuple[pd.Series, Any]:
    """The row of `summary` that `row` and the keys pick, and the trial that `row` names, if any."""
    given = _as_mapping(row)
    keys = {key: given[key] for key in KEYS if key in given} | keys
    rows = select(results.grid, results.summary, **keys)
    return only_row(rows, list(distinct)), given.get("trial")


def wanted_trials(row: pd.Series, trials: int | Iterable[int] | None) -> np.ndarray:
    """A count means the first so many."""
    if not isinstance(trials, Iterable):
        trials = range(count("trials", row.trials if trials is None else trials, 1, row.trials))
    wanted = np.fromiter(trials, int)
    if not len(wanted) or wanted.min() < 0 or wanted.max() >= row.trials:
        raise FairstreamError(f"{row.experiment} has the trials 0 to {row.trials - 1}")
    return wanted


def _as_mapping(row: Any) -> Mapping[str, Any]:
    if row is None:
        return {}
    if isinstance(row, str):
        return {"experiment": row}
    if isinstance(row, pd.DataFrame):
        if len(row) != 1:
            raise FairstreamError(
                f"give one row, and this frame has {len(row):,}. Pick one, as in .iloc[0]"
            )
        return row.to_dict("records")[0]
    if hasattr(row, "_asdict"):
        return row._asdict()
    if not isinstance(row, Mapping | pd.Series):
        raise FairstreamError(f"give a row of a table or an experiment's name, not {row!r}")
    return dict(row)
