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
from fairstream.engine.plan import Plan, without_repeats
from fairstream.errors import FairstreamError
from fairstream.results.reading import ALL_ROWS, RowFilter, StoredTable, StreamTrials, table_in
from fairstream.storage import layout
from fairstream.storage.glossary import Glossary
from fairstream.storage.inputs import Fingerprint
from fairstream.storage.published import Published
from fairstream.storage.schema import CELL, CURVE, KEYS, STREAM_TRIALS
from fairstream.study.figure_keys import is_several
from fairstream.study.grid import FOLDER, Grid
from fairstream.study.judging import chosen_ends
from fairstream.study.selection import only_row, select
from fairstream.values import choice, count, truth


class ByTrial:
    """A large table. It reads only the parts, row groups and columns that it is asked for."""

    def __init__(self, published: Published, name: str, plan: Plan) -> None:
        self._published, self._plan = published, plan
        self._footer = cache(lambda file: pq.read_metadata(published.file(file)))
        self._files = cache(lambda point: published.names(name, [point]))
        self._stretches = cache(self._find_stretches)
        self._column = lru_cache(maxsize=32)(self._read_column)
        self.columns: list[str] = self._footer(published.names(name)[0]).schema.names
        self._keys = [key for key in KEYS | CURVE if key in self.columns]

    def read(self, row: Mapping[str, Any], *columns: str) -> np.ndarray:
        """[column, line] for the lines with the row's keys. Null is NaN."""
        point = self._plan.number_of(row)
        found: list[Any] = [np.empty((len(columns), 0))]
        for file in [] if point is None else self._files(point):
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

    def agrees_with(self, other: "RecordedInputs") -> bool:
        """By their fingerprints up to where both ended a shard, or else by their sources."""
        a, b = self.source, other.source
        if any(a[key] != b[key] for key in ("system", "samples")):
            return False
        if ends := self.fingerprints.keys() & other.fingerprints.keys():
            one, two = self.fingerprints[max(ends)], other.fingerprints[max(ends)]
            if one.agrees_with(two):
                return True
            has_projections = not np.isnan(one.projection + two.projection)
            rounds_alike = bool(self.processors) and self.processors == other.processors
            if has_projections or (rounds_alike and a["starts"] == b["starts"]):
                return False
        is_users = ".py:" in str(a["channel"])
        keys = ("seed", "content", "code") if is_users else ("seed", "content")
        return all(a[key] == b[key] for key in (*keys, "channel"))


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
    timing, stream_trials = _frame("timing"), _frame(STREAM_TRIALS)

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser().resolve()
        self.published = Published(self.path)
        self.provenance = self.published.provenance
        self.study: dict[str, Any] = self.provenance["study"]
        methods = self.provenance["plan"]["methods"]
        self.terms = Glossary(methods, chosen_ends(self.study, methods))
        self._tables: dict[str, StoredTable | StreamTrials] = {}
        self._by_trial: dict[str, ByTrial] = {}
        self._recorded_inputs: dict[tuple, RecordedInputs] = {}

    def table(
        self,
        name: str,
        *,
        columns: str | Sequence[str] | None = None,
        labels: bool = False,
        **where: Any,
    ) -> pd.DataFrame:
        """A table, or only the rows that a figure's `where` would select. It reads no others.

        A key's value that the study does not have is an error. Any other column may select too.
        With `labels`, methods and channels go by the labels that the study gives them.

        >>> import fairstream as fs
        >>> keys = {"system": "(2x2,1)^3", "snr_db": 10, "trials": 8}
        >>> keys["algorithm"] = ["eigen", {"name": "slnr", "label": "Leakage"}]
        >>> results = fs.run({"experiments": {"main": keys}})
        >>> results.table("trials", algorithm="Leakage", columns=["trial", "sum_rate"]).shape
        (8, 2)
        """
        name = choice("table", name, [*layout.TABLES, STREAM_TRIALS])
        known = self.columns_of(name)
        if columns is None:
            columns = known
        shown = [
            choice("column", x, known) for x in (columns if is_several(columns) else [columns])
        ]
        where = {key: value for key, value in where.items() if value is not None}
        wanted, rows = self._wanted(name, known, where) if where else (ALL_ROWS, None)
        frame = self.read(name, list(dict.fromkeys(shown)), wanted, rows)
        if truth("labels", labels):
            for key in frame:
                if names := self.grid.distinct_labels(key):
                    frame[key] = frame[key].replace(names)
        return frame

    def _wanted(
        self, name: str, known: list[str], where: dict[str, Any]
    ) -> tuple[RowFilter, pd.DataFrame]:
        """Also the rows of the grid that the keys select."""
        grid = self.grid
        offered = [*known, *(x for x in grid.parents if grid.key_of(x) in known)]
        where = {choice("key", key, dict.fromkeys(offered)): x for key, x in where.items()}
        settings = {key: value for key, value in where.items() if key in grid.settings}
        values = {key: value for key, value in where.items() if key not in settings}
        for key in values.keys() & {"study", "seed", "samples"} & {*self.summary}:
            select(grid, self.summary, **{key: values[key]})

        keys = set(map(grid.key_of, settings))
        rows = grid.rows_with(keys | {*CURVE} if keys & {*CURVE} else keys)
        if name == "traces":  # the algorithm's own iterations
            rows = pd.concat([rows, rows.assign(fairness="none", fairness_name="none")])
        rows = select(grid, rows.reset_index(drop=True), **settings)
        if keys:  # a parameter follows from its key only together with these
            keys.update({FOLDER, "experiment", "system"}.intersection(known))
        return RowFilter(rows[[key for key in rows if key in keys]], values), rows

    def columns_of(self, name: str) -> list[str]:
        return self._table(name).columns

    def read(
        self, name: str, columns: list[str], wanted: RowFilter, rows: pd.DataFrame | None
    ) -> pd.DataFrame:
        """`rows` are those of the grid that `wanted` may select."""
        points = None
        if rows is not None:
            numbers = map(self.plan.number_of, rows[[*CELL]].drop_duplicates().to_dict("records"))
            points = {number for number in numbers if number is not None}
        return self._table(name).read(columns, wanted, points)

    def _table(self, name: str) -> StoredTable | StreamTrials:
        if name not in self._tables:
            self._tables[name] = table_in(self.published, name)
        return self._tables[name]

    def runs_of(self, row: Mapping[str, Any]) -> list["StoredResults"]:
        """The single folders that have the row's trials."""
        return [self]

    def keeps_trials(self, row: Mapping[str, Any]) -> bool:
        is_there = all(run.published.has("trials") for run in self.runs_of(row))
        return is_there and self.grid.experiment_of(row)["save_trials"]

    @cached_property
    def has_correlated_trials(self) -> bool:
        return any(source.is_correlated for source in self.plan.sources.values())

    def by_trial(self, name: str) -> ByTrial:
        """One of the large tables, to read a row's trials at a time."""
        self.published.require(name)
        if not self.published.has(name):
            raise FairstreamError(f"{self.path} has no table {name}. Run the study again.")
        if name not in self._by_trial:
            self._by_trial[name] = ByTrial(self.published, name, self.plan)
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

    def without_repeats(self, summary: pd.DataFrame) -> pd.DataFrame:
        """Some rows of `summary`, so that a sum over them counts no trial twice."""
        rows = [row | {"index": index} for index, row in summary.to_dict("index").items()]
        kept = without_repeats(rows, lambda row: self.runs_of(row)[0].plan.point_of(row))
        return summary.loc[sorted(row["index"] for row in kept)]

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
    given = as_mapping(row)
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


def as_mapping(row: Any) -> Mapping[str, Any]:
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
