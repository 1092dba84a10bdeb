"""From a file of any known format to channels or precoders."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.model.system import System
from fairstream.storage.channel_files.arrays import from_array
from fairstream.storage.channel_files.axes import CHANNELS, PRECODERS, parse_axes
from fairstream.storage.channel_files.cells import from_cells
from fairstream.storage.channel_files.formats import naming, open_stored
from fairstream.storage.channel_files.layouts import Wanted
from fairstream.storage.channel_files.long_csv import read_csv
from fairstream.storage.channel_files.survey import Signs
from fairstream.storage.channel_files.trial_file import MEANINGS, TrialFile
from fairstream.values import choice


def load_channels(
    path: str | Path,
    system: str | System | None = None,
    *,
    variable: str | Sequence[str] | None = None,
    axes: str | None = None,
    values: str | None = None,
) -> np.ndarray:
    """The channels in a file, as complex `H[trial, rx, tx, N, M]`, zero-padded for unequal users.

    Reads `.npy`, `.npz`, HDF5, MATLAB (v5, v7, v7.3) and long CSV files that hold an array, a
    block matrix or a cell array. `system`, such as `"(4x4,2)^3"`, may be left out where the shapes
    tell it. `variable` picks one of several, or two as real and imaginary parts. `axes`, such as
    `"N M rx tx trial"`, names the axes where the file's layout is unusual or its shape fits more
    than one. `values` is `"power"` or `"db"` for a file of gains, and otherwise `"amplitude"`.
    """
    file, signs = open_channels(path, system, variable, axes, values), Signs()
    file.check_finished()
    with naming(file.path):
        H = np.empty((len(file), *file.arranged.mask.shape), complex)
    for piece in file.pieces(-(-(2**20) // H[0].size)):
        H[signs.trials :][: len(piece)] = piece
        signs.note(piece)
    for doubt in signs.doubts(file):
        warnings.warn(doubt, stacklevel=2)
    return H


def open_channels(
    path: str | Path,
    system: str | System | None = None,
    variable: str | Sequence[str] | None = None,
    axes: str | None = None,
    values: str | None = None,
) -> TrialFile:
    """For `H[trial, rx, tx, N, M]`."""
    wanted = Wanted(CHANNELS, None if system is None else System.parse(system))
    meaning = None if values is None else choice("values", values, MEANINGS)
    return _open(Path(path), wanted, variable, axes, meaning)


def open_precoders(
    path: str | Path,
    system: str | System,
    variable: str | Sequence[str] | None = None,
    axes: str | None = None,
) -> TrialFile:
    """For `F[trial, user, M, stream]`, which in MATLAB's files is `F(M, stream, user, trial)`."""
    file = _open(Path(path), Wanted(PRECODERS, System.parse(system)), variable, axes, None)
    file.check_finished()
    return file


def _open(
    path: Path,
    wanted: Wanted,
    variable: str | Sequence[str] | None,
    axes: str | None,
    values: str | None,
) -> TrialFile:
    named = None if axes is None else parse_axes(axes, wanted.quantity)
    with naming(path):
        stored = open_stored(path, variable, wanted.quantity.symbol)
        if stored and not stored.has_cells:
            arranged = from_array(stored, wanted, named)
        elif wanted.quantity is not CHANNELS:
            raise FairstreamError("expected one array in an .npy, .npz, HDF5 or MATLAB file")
        elif stored:
            arranged = from_cells(stored.read(()), wanted.mask, named)
        elif variable or axes:
            raise FairstreamError("a CSV file names its columns: leave out variable and axes")
        else:
            arranged = read_csv(path, wanted.system)
    return TrialFile(path, wanted, arranged, values)
