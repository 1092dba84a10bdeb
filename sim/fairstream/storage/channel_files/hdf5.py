"""HDF5 files: from h5py, MATLAB's v7.3 and Octave's -hdf5. Nothing outside the file is read."""

from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

from fairstream.errors import FairstreamError
from fairstream.storage.channel_files.axes import Axes, parse_axes
from fairstream.storage.channel_files.stored import (
    Stored,
    check_cells,
    check_numeric,
    check_size,
    join_parts,
    read_variable,
)

_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))


def read_hdf5(path: Path, variable: str | None) -> Stored:
    with h5py.File(path, "r", locking=False) as file:
        datasets = _datasets(file)
        shapes = {name: dataset.shape or () for name, dataset in datasets.items()}
        return read_variable(shapes, lambda name: _stored(datasets[name]), variable)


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
        note(name, item := file[name])
        if isinstance(item, h5py.Group):
            item.visititems(lambda inner, child, name=name: note(f"{name}/{inner}", child))
    return found


def _is_from_octave(dataset: h5py.Dataset) -> bool:
    return "OCTAVE_NEW_FORMAT" in dataset.parent.attrs


def _stored(dataset: h5py.Dataset) -> Stored:
    if h5py.check_ref_dtype(dataset.dtype) is h5py.Reference:
        return Stored(_cells(dataset), "matlab")
    if "MATLAB_class" in dataset.attrs or _is_from_octave(dataset):
        return Stored(_numbers(dataset).T, "matlab")
    # Complex numbers in h5py's own form are the one sign of a row-major writer.
    from_h5py = dataset.dtype.kind == "c"
    return Stored(_numbers(dataset), "numpy" if from_h5py else "unknown", _named_axes(dataset))


def _named_axes(dataset: h5py.Dataset) -> Axes | None:
    named = dataset.attrs.get("axes")
    if named is not None:
        return parse_axes(" ".join(np.atleast_1d(named).astype(str)))
    with suppress(FairstreamError):
        return parse_axes(" ".join(axis.label for axis in dataset.dims))
    return None


def _cells(dataset: h5py.Dataset) -> np.ndarray:
    check_cells(dataset.size)
    _check_storage(dataset)
    file, values = dataset.file, 0
    cells = np.empty(dataset.shape, object)
    references = dataset[()]
    for index, reference in np.ndenumerate(references):
        item = file[reference]
        if isinstance(item, h5py.Dataset) and item.dtype != object:
            check_size([values := values + item.size])
            cells[index] = _numbers(item).T
    return cells.T


def _numbers(dataset: h5py.Dataset) -> np.ndarray:
    if dataset.shape is None or dataset.attrs.get("MATLAB_empty"):
        return np.empty((0, 0))
    if dataset.attrs.get("MATLAB_class") == b"char":
        raise FairstreamError("expected numbers, not text")
    _check_storage(dataset)
    fields = {name.lower(): name for name in dataset.dtype.names or ()}
    for real, imag in _PARTS:
        if set(fields) == {real, imag}:
            for name in fields.values():
                check_numeric(dataset.dtype[name])
            pairs = np.asarray(dataset[()])
            return join_parts(pairs[fields[real]], pairs[fields[imag]])
    check_numeric(dataset.dtype)
    return np.asarray(dataset[()])


def _check_storage(dataset: h5py.Dataset) -> None:
    if dataset.external or dataset.is_virtual:
        raise FairstreamError(f"{dataset.name} keeps its values in other files, which are not read")
    check_size(dataset.shape)
    check_size(dataset.chunks or ())
    if dataset.size and not dataset.id.get_storage_size():
        raise FairstreamError(f"{dataset.name} was created, but never written")
