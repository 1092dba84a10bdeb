"""From a file of any known format to `H`."""

from pathlib import Path

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.model.system import System
from fairstream.storage.channel_files.arrays import from_array
from fairstream.storage.channel_files.axes import parse_axes
from fairstream.storage.channel_files.cells import from_cells
from fairstream.storage.channel_files.long_csv import read_csv
from fairstream.storage.channel_files.numpy_files import read_npy, read_npz
from fairstream.storage.channel_files.stored import Stored

_HDF5 = b"\x89HDF\r\n\x1a\n"


def load_channels(
    path: str | Path,
    system: str | System | None = None,
    *,
    variable: str | None = None,
    axes: str | None = None,
) -> np.ndarray:
    """The channels in a file, as complex `H[trial, rx, tx, N, M]`, zero-padded for unequal users.

    Reads `.npy`, `.npz`, HDF5, MATLAB (v5, v7, v7.3) and long CSV files that hold an array, a
    block matrix or a cell array. `system`, such as `"(4x4,2)^3"`, may be left out where the shapes
    tell it. `variable` picks one of several. `axes`, such as `"N M rx tx trial"`, names the axes
    where the file's layout is unusual or its shape fits more than one.
    """
    expected = None if system is None else System.parse(system)
    named = None if axes is None else parse_axes(axes)
    try:
        stored = _read(Path(path), variable)
        if stored is None:
            if variable or axes:
                raise FairstreamError("a CSV file names its columns: leave out variable and axes")
            return read_csv(Path(path), expected)
        arrange = from_cells if stored.values.dtype == object else from_array
        H = arrange(stored, expected, named or stored.axes)
        _check_entries(H, expected)
    except FairstreamError as error:
        raise FairstreamError(f"{path}: {error}") from None
    except OSError as error:
        raise FairstreamError(f"{path}: cannot read the file: {error.strerror or error}") from None
    return H


def _read(path: Path, variable: str | None) -> Stored | None:
    """The variable in a binary file, whose first bytes tell its format, or None for text."""
    if path.exists() and not path.is_file():
        raise FairstreamError("this is not a file")
    with path.open("rb") as file:
        start = file.read(520)
    try:
        if start.startswith(b"\x93NUMPY"):
            return read_npy(path, variable)
        if start.startswith(b"PK"):
            return read_npz(path, variable)
        if _HDF5 in (start[:8], start[512:]):
            from fairstream.storage.channel_files.hdf5 import read_hdf5

            return read_hdf5(path, variable)
        if start[124:128] in (b"\0\1IM", b"\1\0MI"):
            from fairstream.storage.channel_files.matlab import read_mat

            return read_mat(path, variable)
    except (FairstreamError, ImportError):
        raise
    except Exception as error:  # on a damaged file, the libraries raise nearly every kind
        raise FairstreamError(f"the file is damaged or cut short ({error})") from error
    if start.startswith(b"\x80"):
        raise FairstreamError("pickles are not read, since they can run code. Use numpy.save.")
    if start.startswith((b"# Created by Octave", b"Octave-1")) or path.suffix.lower() == ".mat":
        raise FairstreamError("this is no MATLAB v5, v7 or v7.3 file. Save it with save -v7.")
    return None


def _check_entries(H: np.ndarray, system: System | None) -> None:
    if not (finite := np.isfinite(H)).all():
        raise FairstreamError(f"{_first(H, ~finite)}, but every entry must be finite")
    if system and not system.has_equal_users and (stray := (H != 0) & ~system.channel_mask).any():
        raise FairstreamError(f"{_first(H, stray)}, but {system} has no such antenna")


def _first(H: np.ndarray, marked: np.ndarray) -> str:
    index = np.unravel_index(marked.argmax(), H.shape)
    entry = "trial {}, rx {}, tx {}, row {}, col {}".format(*index)
    return f"{entry} (counted from 0) is {H[index]}"
