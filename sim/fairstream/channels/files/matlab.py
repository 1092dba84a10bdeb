"""MATLAB's v5, v6 and v7 files, through SciPy. Version 7.3 is HDF5.

SciPy allocates whatever a file declares, and one damaged byte can end it with a segmentation fault.
So it reads in a child process, with a limit on its memory.
"""

import faulthandler
import multiprocessing
import resource
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from scipy.io.matlab import MatlabOpaque, loadmat

from fairstream.channels.files.variables import (
    VALUES,
    FileArray,
    Variable,
    check_cells,
    check_size,
    decoding,
)
from fairstream.errors import FairstreamError
from fairstream.processes import doing, in_child

_FILE_BYTES = 16 * VALUES
_MEMORY_BYTES = 3 * _FILE_BYTES  # a complex array is made from its two parts
Arrays = dict[str, np.ndarray | None]  # None for what is neither numbers nor cells


def mat_variables(path: Path) -> dict[str, Variable]:
    """A struct's fields are listed as `data.H`."""
    if path.stat().st_size > _FILE_BYTES:
        raise FairstreamError("the file is over the limit of 2 GiB")
    if multiprocessing.current_process().daemon:  # a pool's worker may start no child
        arrays = _load(path)
    else:
        arrays = in_child(partial(_load_within_limit, path))
    return {name: _variable(name, values) for name, values in arrays.items()}


def _load_within_limit(path: Path) -> Arrays:
    faulthandler.disable()  # the parent reports a crash, in one line
    limits = resource.getrlimit(resource.RLIMIT_AS)
    allowed = psutil.Process().memory_info().vms + _MEMORY_BYTES
    with suppress(ValueError):  # there is a lower limit already, or the system has none
        resource.setrlimit(resource.RLIMIT_AS, (allowed, limits[1]))
    try:
        with doing("the file may be damaged, for its reader"), decoding():
            return _load(path)
    except MemoryError:
        raise FairstreamError(
            "its variables are over the limit of 2 GiB, or there is not enough memory for them. "
            "Save the channels alone, or with -v7.3."
        ) from None
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)


def _load(path: Path) -> Arrays:
    arrays: Arrays = {}
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        for name, value in loadmat(file).items():
            if name == "None" and isinstance(value, MatlabOpaque):  # a string, a table or a date
                arrays[value[0][0].decode("latin-1")] = None
            elif not name.startswith("__"):  # such as __header__
                arrays.update(_with_fields(name, value))
    return arrays


def _with_fields(name: str, value: Any) -> Iterator[tuple[str, np.ndarray | None]]:
    if type(value) is not np.ndarray:
        yield name, None
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _with_fields(f"{name}.{field}", value[field].item())
    else:
        yield name, value if value.dtype.kind in "iufcO" else None


def _variable(name: str, values: np.ndarray | None) -> Variable:
    def read() -> FileArray:
        if values is None:
            raise FairstreamError(
                f"{name} must be a full numeric array, or a cell array of those. Arrays of "
                "structs, text, tables, sparse matrices and cells within cells are not read."
            )
        if values.dtype == object:
            check_cells(values.size)
        check_size(values.shape)
        return FileArray.whole(values, "matlab")

    if values is None:
        return Variable((), False, read)
    return Variable(values.shape, values.dtype.kind in "iuf", read)
