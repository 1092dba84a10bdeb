"""Some rows and columns of one folder's table, read a row group at a time."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fairstream.errors import FairstreamError
from fairstream.model.system import System
from fairstream.storage import formats
from fairstream.storage.columns import SINRS
from fairstream.storage.published import Published
from fairstream.storage.schema import STREAM, STREAM_TRIALS, of_stream_trials, stream_keys, tables
from fairstream.storage.tables import arrow_schema
from fairstream.study.figure_keys import is_several
from fairstream.values import count, number, truth

_OF_STREAMS = *STREAM, *SINRS


class RowFilter(NamedTuple):
    """The rows that meet both conditions."""

    keys: pd.DataFrame  # the combinations of some keys that a row may have
    values: Mapping[str, Any]  # for other columns, a value or a list, as the user gave it

    @property
    def columns(self) -> list[str]:
        return [*self.keys, *self.values]

    def within(self, columns: Collection[str]) -> "RowFilter":
        """What these columns can tell."""
        keys = self.keys[[key for key in self.keys if key in columns]]
        return RowFilter(keys, {name: x for name, x in self.values.items() if name in columns})

    def among(self, frame: pd.DataFrame) -> np.ndarray:
        found = np.ones(len(frame), bool)
        if keys := list(self.keys):
            allowed = pd.MultiIndex.from_frame(self.keys).unique()
            found &= pd.MultiIndex.from_frame(frame[keys]).isin(allowed)
        for name, given in self.values.items():
            column = frame[name].dropna().infer_objects()
            values = [_read_as(column, x) for x in (given if is_several(given) else [given])]
            found &= frame[name].isin(values).to_numpy()
        return found


ALL_ROWS = RowFilter(pd.DataFrame(), {})


def _read_as(column: pd.Series, value: Any) -> Any:
    name = str(column.name)
    if pd.api.types.is_bool_dtype(column):
        return truth(name, value)
    if pd.api.types.is_integer_dtype(column):
        return count(name, value, -(2**63), 2**64 - 1)
    if pd.api.types.is_float_dtype(column):
        is_truth = isinstance(value, bool | np.bool_)
        return float(value) if is_truth else number(name, value, -1e300, 1e300)
    return value


class StoredTable:
    """With the columns that an earlier release did not write."""

    def __init__(self, published: Published, name: str) -> None:
        self._published, self._name = published, name
        published.require(name)
        today = tables([])[name]
        self._stored = arrow_schema(today)
        if published.has(name):
            self._stored = pq.read_schema(published.file(published.names(name)[0]))
        stored = self._stored.names
        self._further = pd.DataFrame(published.further_columns(name, stored))
        self._null = arrow_schema(formats.null_columns([*stored, *self._further], today))
        self.columns = list(dict.fromkeys([*stored, *self._null.names, *self._further]))

    def read(
        self, columns: Sequence[str], wanted: RowFilter, points: Collection[int] | None
    ) -> pd.DataFrame:
        """`points` has the numbers of all points that have wanted rows."""
        [frame] = self.in_pieces(columns, wanted, points, most_groups=None)
        return frame

    def in_pieces(
        self,
        columns: Sequence[str],
        wanted: RowFilter,
        points: Collection[int] | None,
        most_groups: int | None,
    ) -> Iterator[pd.DataFrame]:
        """At least one, each of so many row groups."""
        stored = self._stored.names
        is_exact = {*wanted.columns} <= {*stored}
        needed = {*columns} if is_exact else {*columns, *wanted.columns}
        is_joined = bool(needed.intersection(self._further).difference(stored))
        if is_joined:
            needed.update(self._further, ["trial"])
        names = [name for name in stored if name in needed] or stored[:1]
        empty = self._stored.empty_table().select(names)
        groups = chain([empty], self._groups(names, wanted.within(stored), points))
        for first in groups:
            table = pa.concat_tables([first, *islice(groups, most_groups)])
            for field in self._null:
                if field.name in needed:
                    table = table.append_column(field, pa.nulls(len(table), field.type))
            frame = table.to_pandas(use_threads=False)
            if is_joined:
                frame = self._with_further(frame)
            if not is_exact:
                frame = frame[wanted.among(frame)].reset_index(drop=True)
            yield frame[list(columns)]

    def _with_further(self, frame: pd.DataFrame) -> pd.DataFrame:
        keys = [name for name in self._further if name in self._stored.names]
        frame = frame.merge(self._further, "left", keys)
        if "repeated" in self._further:
            frame["repeated"] = frame.trial < frame.repeated
        return frame

    def _groups(
        self, columns: list[str], wanted: RowFilter, points: Collection[int] | None
    ) -> Iterator[pa.Table]:
        """It starts no thread, so that this process may still fork."""
        texts = [x for x in wanted.keys if self._stored.field(x).type == pa.string()]
        for path in self._published.parts(self._name, points):
            try:
                with (
                    pq.ParquetFile(path, pre_buffer=False) as file,
                    pq.ParquetFile(path, metadata=file.metadata, read_dictionary=texts) as coded,
                ):
                    for group in range(file.num_row_groups):
                        if not wanted.columns:
                            yield file.read_row_group(group, columns, use_threads=False)
                            continue
                        tested = coded.read_row_group(group, wanted.columns, use_threads=False)
                        found = wanted.among(tested.to_pandas(use_threads=False))
                        if found.any():
                            yield file.read_row_group(group, columns, use_threads=False).filter(
                                found
                            )
            except (OSError, pa.ArrowException) as error:
                raise FairstreamError(f"cannot read {path}: {error}") from None


class StreamTrials:
    """The table `trials`, with a row for each stream in place of its columns."""

    def __init__(self, published: Published) -> None:
        self._trials = StoredTable(published, "trials")
        self.columns = of_stream_trials(self._trials.columns, published.provenance["plan"])

    def read(
        self, columns: Sequence[str], wanted: RowFilter, points: Collection[int] | None
    ) -> pd.DataFrame:
        of_trials = [name for name in self.columns if name not in _OF_STREAMS]
        shared = [name for name in of_trials if name in (*columns, *wanted.keys)]
        kinds = [name for name in SINRS if name in (*columns, *wanted.columns)]
        values = [x for x in self._trials.columns if x.rsplit("_", 2)[0] in kinds and x[-1] <= "9"]
        names = list(dict.fromkeys(["system", *shared, *values]))
        pieces = []
        for wide in self._trials.in_pieces(names, wanted.within(of_trials), points, most_groups=4):
            frame = _by_stream(wide, shared, kinds)
            pieces.append(frame.loc[wanted.within(frame).among(frame), list(columns)])
        return pd.concat([x for x in pieces if len(x)] or pieces[:1], ignore_index=True)


def _by_stream(wide: pd.DataFrame, shared: list[str], kinds: list[str]) -> pd.DataFrame:
    """`shared` names the columns that a trial's streams share, and `kinds` some of SINRS."""
    codes, systems = pd.factorize(wide.system)
    of_systems = [{*zip(*stream_keys(System.parse(x)).values(), strict=True)} for x in systems]
    streams = sorted(set().union(*of_systems))
    exists = np.array([[x in own for x in streams] for own in of_systems], bool, ndmin=2)
    row, place = np.nonzero(exists[codes])
    frame = wide[shared].take(row).reset_index(drop=True)
    frame["user"], frame["stream"] = np.array(streams, int).reshape(-1, 2)[place].T
    for kind in kinds:
        frame[kind] = wide[[f"{kind}_{k}_{l}" for k, l in streams]].to_numpy(float)[row, place]
    return frame


def table_in(published: Published, name: str) -> StoredTable | StreamTrials:
    return StreamTrials(published) if name == STREAM_TRIALS else StoredTable(published, name)
