"""results.h5: a copy of the published tables, with a group for each and a dataset for each column.

It is one file that needs no other. Measured values hardly shrink, so they are stored plainly and
in one piece. The keys of a long table change rarely, so they are compressed.
"""

import json
import zlib
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fairstream.errors import FairstreamError
from fairstream.storage import formats, hdf5, layout, schema
from fairstream.storage.files import hidden_name
from fairstream.storage.folder import publishing, replacing
from fairstream.storage.published import Published
from fairstream.values import checksum

_CHUNK = 2**14  # rows


def publish_hdf5(folder: Path, digest: str) -> None:
    """`digest` is that of the tables. It takes their lock only at the end, as the report has it."""
    tables, path = Published(folder), hidden_name(folder / layout.NEW_HDF5)
    replaced = FairstreamError("another run has replaced the tables. Run the study again.")
    if tables.provenance["digest"] != digest:
        raise replaced
    try:
        with hdf5.writing(path, sealed=False) as file:
            _write(file, tables)
        record = {"digest": tables.content_digest, "files": {layout.HDF5: checksum(path)}}
        with publishing(folder):
            if Published(folder).content_digest != tables.content_digest:
                raise replaced
            with replacing(folder, layout.HDF5_RECORD, record) as staging:
                path.rename(staging / layout.HDF5)
    finally:
        path.unlink(missing_ok=True)


def _write(file: h5py.File, tables: Published) -> None:
    _describe(file, tables.provenance)
    keys = schema.KEYS | schema.CURVE | schema.key_columns(tables.provenance["plan"]["methods"])
    for name in layout.TABLES:
        group, paths = file.create_group(name), tables.parts(name)
        # A symbol in a metric's docstring would otherwise keep Octave from the whole file.
        _copy(group, paths, keys, may_tag=name != "glossary")


def _describe(file: h5py.File, provenance: formats.Record) -> None:
    """As datasets, since Octave reads no attributes."""
    file.attrs.update(format_version=provenance["format_version"], seed=provenance["seed"])
    file["provenance/format_version"] = provenance["format_version"]
    file["provenance/seed"] = np.uint64(provenance["seed"])
    for name in "study", "versions", "code_digests":
        file[f"provenance/{name}"] = np.bytes_(json.dumps(provenance[name]) + "\0")


def _copy(group: h5py.Group, paths: list[Path], keys: Collection[str], may_tag: bool) -> None:
    """A table without rows stays an empty group."""
    fields, rows = pq.read_schema(paths[0]), sum(pq.read_metadata(x).num_rows for x in paths)
    if not rows:
        return
    runs = {x.name: _Runs(x.type) for x in fields if x.name in keys or x.type == pa.string()}
    measured = [field for field in fields if field.name not in runs]
    datasets = {x.name: group.create_dataset(x.name, rows, _number_type(x.type)) for x in measured}
    first = 0
    for file, number in _row_groups(paths):
        facts = file.metadata.row_group(number)
        varying = []
        for place, name in enumerate(fields.names):
            if name not in runs or not runs[name].add_if_constant(facts.column(place)):
                varying.append(name)
        table = file.read_row_group(number, varying, use_threads=False)
        for name, column in zip(varying, table.columns, strict=True):
            if name in runs:
                runs[name].add(column.combine_chunks())
            else:
                datasets[name][first : first + facts.num_rows] = _numbers(column)
        first += facts.num_rows
    datasets |= {name: each.write(group, name, may_tag) for name, each in runs.items()}
    for field in fields:
        notes = {key.decode(): text.decode() for key, text in field.metadata.items()}
        datasets[field.name].attrs.update(notes, axes="row")


def _row_groups(paths: list[Path]) -> Iterator[tuple[pq.ParquetFile, int]]:
    for path in paths:
        with pq.ParquetFile(path) as file:
            for number in range(file.num_row_groups):
                yield file, number


def _number_type(kind: pa.DataType) -> np.dtype:
    return np.dtype("u1" if kind == pa.bool_() else kind.to_pandas_dtype())


def _numbers(column: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Null becomes NaN, or else 0."""
    if column.null_count and column.type != pa.float64():
        column = column.fill_null(pa.scalar(0).cast(column.type))
    return column.to_numpy(zero_copy_only=False).astype(_number_type(column.type), copy=False)


def _texts(column: pa.Array, may_tag: bool) -> np.ndarray:
    """Of a fixed length, with room for the zero that ends a C string.

    Octave loads no file with text that is tagged UTF-8, so only text that needs the tag has it.
    """
    texts = [(text or "").encode() for text in column.to_pylist()]
    encoding = "utf-8" if may_tag and not all(text.isascii() for text in texts) else "ascii"
    return np.array(texts, h5py.string_dtype(encoding, max(map(len, texts)) + 1))


class _Runs:
    """A column, held as its runs of equal values."""

    def __init__(self, kind: pa.DataType) -> None:
        self._kind, self._values, self._ends = kind, list[object](), list[int]()

    def add_if_constant(self, chunk: pq.ColumnChunkMetaData) -> bool:
        """Parquet's statistics show that without reading the column."""
        facts = chunk.statistics
        if facts is None:
            return False
        if facts.null_count == chunk.num_values:
            self._extend(None, chunk.num_values)
        elif facts.null_count == 0 and facts.has_min_max and facts.min == facts.max:
            self._extend(facts.max, chunk.num_values)  # of zeros, the least is written as -0.0
        else:
            return False
        return True

    def add(self, column: pa.Array) -> None:
        runs = pc.run_end_encode(column)
        lengths = np.diff(runs.run_ends.to_numpy(), prepend=0).tolist()
        for value, length in zip(runs.values.to_pylist(), lengths, strict=True):
            self._extend(value, length)

    def _extend(self, value: object, length: int) -> None:
        if not self._values or self._values[-1] != value:
            self._values.append(value)
            self._ends.append(self._ends[-1] if self._ends else 0)
        self._ends[-1] += length

    def write(self, group: h5py.Group, name: str, may_tag: bool) -> h5py.Dataset:
        column, ends = pa.array(self._values, self._kind), np.array(self._ends)
        values = _texts(column, may_tag) if self._kind == pa.string() else _numbers(column)
        lengths = np.diff(ends, prepend=0)
        if ends[-1] <= _CHUNK:
            return group.create_dataset(name, data=values.repeat(lengths), dtype=values.dtype)
        if len(values) == 1 and self._kind != pa.string():  # HDF5 then stores only this value
            return group.create_dataset(
                name, (ends[-1],), values.dtype, chunks=(_CHUNK,), fillvalue=values[0]
            )

        @cache
        def packed(runs: tuple[tuple[bytes, int], ...]) -> bytes:
            """Most chunks hold one value, so HDF5 would compress the same bytes again and again."""
            return zlib.compress(b"".join(value * length for value, length in runs), 1)

        dataset = group.create_dataset(
            name, (ends[-1],), values.dtype, chunks=(_CHUNK,), compression=1
        )
        raw = [values[run : run + 1].tobytes() for run in range(len(values))]
        run = 0
        for first in range(0, self._ends[-1], _CHUNK):
            runs, at, stop = [], first, first + _CHUNK
            while run < len(raw) - 1 and self._ends[run] < stop:
                runs.append((raw[run], self._ends[run] - at))
                run, at = run + 1, self._ends[run]
            runs.append((raw[run], stop - at))  # the last chunk is whole too
            dataset.id.write_direct_chunk((first,), packed(tuple(runs)))
        return dataset
