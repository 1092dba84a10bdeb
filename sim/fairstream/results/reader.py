"""Open a results folder."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fairstream.errors import FairstreamError
from fairstream.planning.plan import Plan
from fairstream.results import paired, ranking, replay
from fairstream.results.by_trial import ByTrial
from fairstream.results.glossary import Glossary
from fairstream.results.selection import only_row, select
from fairstream.simulation.cell import Cell, parse_file_name
from fairstream.simulation.columns import CELL, KEYS, tables
from fairstream.storage import formats, layout
from fairstream.storage.edition import Edition
from fairstream.storage.tables import ARROW, empty_table
from fairstream.values import choice, count

if TYPE_CHECKING:
    from fairstream.channels.inputs import Inputs


def _frame(name: str) -> Any:
    return cached_property(lambda results: results.table(name))


class Results:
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
        self.edition = Edition(self.path)
        self.provenance = self.edition.provenance
        self.study: dict[str, Any] = self.provenance["study"]
        self.terms = Glossary(self.provenance["plan"]["methods"])
        self._by_trial: dict[str, ByTrial] = {}

    def __repr__(self) -> str:
        return f"<Results of {', '.join(self.study['experiments'])} in {self.path}>"

    def table(self, name: str, **keys: Any) -> pd.DataFrame:
        """A table, or only its rows with exactly these values, which need not load it all."""
        if not self.edition.has(name := choice("table", name, layout.TABLES)):
            return empty_table(tables([])[name]).to_pandas()
        path = self.edition.table(name)
        try:
            schema = pq.read_schema(path)
            for column, kind in formats.null_columns(schema.names, tables([])[name]).items():
                schema = schema.append(pa.field(column, ARROW[kind]))
            filters = [(choice("key", key, schema.names), "==", x) for key, x in keys.items()]
            table = pq.read_table(path, schema=schema, filters=filters or None, partitioning=None)
        except (OSError, pa.ArrowException) as error:
            raise FairstreamError(f"cannot read {path}: {error}") from None
        return table.to_pandas()

    def inputs(
        self,
        experiment: str,
        trials: int | Iterable[int] | None = None,
        *,
        system: str | None = None,
        channel: str | None = None,
        starts: int | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The true channels H and the starts U0 of some trials; a count means the first so many."""
        rows = select(
            self.summary, experiment=experiment, system=system, channel=channel, starts=starts
        )
        row = only_row(rows.sort_values("trials", ascending=False), ["system", "channel", "starts"])
        if not isinstance(trials, Iterable):
            trials = range(count("trials", row.trials if trials is None else trials, 1, row.trials))
        wanted = np.fromiter(trials, int)
        if not len(wanted) or wanted.min() < 0 or wanted.max() >= row.trials:
            raise FairstreamError(f"{experiment} has the trials 0 to {row.trials - 1}")
        _, inputs = self._stored(row, range(wanted.min(), wanted.max() + 1))
        wanted -= wanted.min()
        return inputs.H[wanted], replay.starts_of(inputs).take(wanted, axis=-4)

    def replay(self, row: Any = None, /, *, trial: int | None = None, **keys: Any) -> replay.Replay:
        """The inputs, design and SINRs of one trial, computed again.

        Name it by a row of any table, or by an experiment and enough keys to pick one row.
        """
        if isinstance(row, str):
            keys = {"experiment": row} | keys
        elif row is not None:
            given = _as_mapping(row)
            keys = {key: given[key] for key in KEYS if key in given} | keys
            trial = given.get("trial") if trial is None else trial
        chosen = only_row(select(self.summary, **keys), list(KEYS))
        trial = count("trial", trial, 0, chosen.trials - 1)
        cell, inputs = self._stored(chosen, range(trial, trial + 1))
        return replay.replay(self._plan, cell, chosen.fairness, inputs, trial)

    def compare(
        self, metric: str, a: dict[str, Any], b: dict[str, Any], **keys: Any
    ) -> pd.DataFrame:
        """a − b on the channels that both ran, with its 95% interval, for each pair of rows.

        `metric` is `ber` or a column of `trials`. The sides are keys, such as
        `{"fairness": "dpca"}`, and further keys narrow the rows.
        """
        return paired.compare(self, metric, a, b, keys)

    def rank(
        self,
        metric: str,
        by: str | Sequence[str] = "algorithm",
        *,
        best: str | None = None,
        **keys: Any,
    ) -> pd.DataFrame:
        """At each point of the other keys: `rank`, the paired difference from the best, and `tied`.

        Ties are by Holm's correction at 5%. `best` is "high" or "low", by default what suits the
        metric, and high for your own. Further keys narrow the rows.
        """
        return ranking.rank(self, metric, by, best, keys)

    def by_trial(self, name: str) -> ByTrial:
        """One of the large tables, to read a row's trials at a time."""
        if not self.edition.has(name):
            raise FairstreamError(f"{self.path} has no table {name}. Run the study again.")
        if name not in self._by_trial:
            self._by_trial[name] = ByTrial(self.edition.table(name))
        return self._by_trial[name]

    @cached_property
    def _plan(self) -> Plan:
        return Plan.from_json(self.provenance["plan"], self.path)

    def _stored(self, row: pd.Series, trials: range) -> tuple[Cell, Inputs]:
        jobs = select(self.jobs, **row[list(CELL)])
        cell = self._plan.cells[parse_file_name(jobs.shard.iloc[0])[0]]
        return cell, replay.stored_inputs(
            self._plan, cell, jobs, trials, self.provenance["versions"]
        )


def _as_mapping(row: Any) -> Mapping[str, Any]:
    if isinstance(row, pd.DataFrame):
        if len(row) != 1:
            raise FairstreamError(
                f"replay takes one row, and this frame has {len(row):,}. Pick one, as in .iloc[0]"
            )
        return row.to_dict("records")[0]
    if hasattr(row, "_asdict"):
        return row._asdict()
    if not isinstance(row, Mapping | pd.Series):
        raise FairstreamError(f"replay takes a row of a table or an experiment's name, not {row!r}")
    return dict(row)


def open_results(path: str | Path) -> Results:
    """The results in a folder: `.summary`, `.streams`, `.ber`, `.trials` and more."""
    return Results(path)
