"""HDF5 files: from h5py, MATLAB's v7.3 and Octave's -hdf5. Nothing outside the file is read."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import h5py
import numpy as np

from fairstream.channels.files.variables import (
    Box,
    FileArray,
    Variable,
    check_cells,
    check_numeric,
    check_size,
    join_parts,
)
from fairstream.errors import FairstreamError

_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))


def hdf5_variables(path: Path) -> dict[str, Variable]:
    with _opened(path) as file:
        return {
            name: Variable(
                () if _is_text(dataset) else dataset.shape or (),
                dataset.dtype.kind in "iuf",
                partial(_file_array, path, dataset.name),
            )
            for name, dataset in _datasets(file).items()
        }


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    """Through Python, since HDF5 refuses a file that this process has open with other flags."""
    with path.open("rb", buffering=0) as stream, h5py.File(stream, "r") as file:
        yield file


def _datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    found = {}

    def note(name: str, item: h5py.HLObject) -> None:
        if not isinstance(item, h5py.Dataset):
            return
        if not _is_from_octave(item):
            found[name] = item
        elif name.endswith("/value"):
            if "/value/_" in name:
                raise FairstreamError("save Octave's cell arrays with -v7, not with -hdf5")
            found[name.replace("/value", "")] = item

    for name in file:
        # MATLAB keeps the contents of cells in #refs#. A visit follows no links either.
        if name.startswith("#") or not isinstance(file.get(name, getlink=True), h5py.HardLink):
            continue
        item = file[name]
        note(name, item)
        if isinstance(item, h5py.Group):
            item.visititems(lambda inner, child, name=name: note(f"{name}/{inner}", child))
    return found


def _is_from_octave(dataset: h5py.Dataset) -> bool:
    return "OCTAVE_NEW_FORMAT" in dataset.parent.attrs


def _is_text(dataset: h5py.Dataset) -> bool:
    """MATLAB keeps text as numbers, and strings, tables and dates as numbered handles."""
    return dataset.attrs.get("MATLAB_class") == b"char" or "MATLAB_object_decode" in dataset.attrs


def _file_array(path: Path, name: str) -> FileArray:
    @cache
    def written() -> np.ndarray:
        with _opened(path) as file:
            return _written_chunks(file[name])

    def read(box: Box) -> np.ndarray:
        with _opened(path) as file:
            dataset = file[name]
            values = _numbers(dataset, box)
            fill = _joined(np.asarray(dataset.fillvalue))
            if not dataset.chunks or not (values == fill).any() or written().all():
                return values
            axes = zip(box, dataset.shape, dataset.chunks, strict=True)
            chunks = (np.arange(*part.indices(length)) // step for part, length, step in axes)
            return np.where(written()[np.ix_(*chunks)], values, np.nan)

    with _opened(path) as file:
        dataset = file[name]
        if h5py.check_ref_dtype(dataset.dtype) is h5py.Reference:
            return FileArray.whole(_cells(dataset), "matlab")
        if _is_empty(dataset):
            return FileArray.whole(np.empty((0, 0)), "unknown")
        _check_storage(dataset)
        chunk = dataset.chunks if dataset.compression else (1,) * dataset.ndim
        array = FileArray(dataset.shape, read, "matlab", chunk)
        if "MATLAB_class" in dataset.attrs or _is_from_octave(dataset):
            return array.transposed()
        named, labels = dataset.attrs.get("axes"), [axis.label for axis in dataset.dims]
        return replace(
            array,
            # Complex numbers in h5py's own form are the one sign of a row-major writer.
            writer="numpy" if dataset.dtype.kind == "c" else "unknown",
            axes=None if named is None else " ".join(np.atleast_1d(named).astype(str)),
            labels=" ".join(labels) if all(labels) else None,
        )


def _written_chunks(dataset: h5py.Dataset) -> np.ndarray:
    grid = -(-np.array(dataset.shape) // dataset.chunks)
    written = np.full(grid, dataset.id.get_num_chunks() == grid.prod())
    if not written.all():
        corners: list[tuple[int, ...]] = []
        dataset.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
        written[tuple((np.array(corners) // dataset.chunks).T)] = True
    return written


def _cells(dataset: h5py.Dataset) -> np.ndarray:
    check_cells(dataset.size)
    _check_storage(dataset)
    file, values = dataset.file, 0
    cells = np.empty(dataset.shape, object)
    for index, reference in np.ndenumerate(dataset[()]):
        item = file[reference]
        if isinstance(item, h5py.Dataset) and item.dtype != object:
            values += item.size
            check_size([values])
            _check_storage(item)
            cells[index] = np.empty((0, 0)) if _is_empty(item) else _numbers(item, ()).T
    return cells.T


def _is_empty(dataset: h5py.Dataset) -> bool:
    return dataset.shape is None or bool(dataset.attrs.get("MATLAB_empty"))


def _numbers(dataset: h5py.Dataset, box: Box) -> np.ndarray:
    if _is_text(dataset):
        raise FairstreamError("expected numbers, not text, a table or a date")
    return _joined(np.asarray(dataset[box]))


def _joined(values: np.ndarray) -> np.ndarray:
    fields = {name.lower(): name for name in values.dtype.names or ()}
    for real, imag in _PARTS:
        if set(fields) == {real, imag}:
            return join_parts(values[fields[real]], values[fields[imag]])
    check_numeric(values.dtype)
    return values


def _check_storage(dataset: h5py.Dataset) -> None:
    if dataset.external or dataset.is_virtual:
        raise FairstreamError(f"{dataset.name} keeps its values in other files, which are not read")
    check_size(dataset.shape or ())
    check_size(dataset.chunks or ())
    if dataset.size and not dataset.id.get_storage_size():
        raise FairstreamError(f"{dataset.name} was created, but never written")
