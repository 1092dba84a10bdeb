"""From a file of any known format to channels or precoders, read in parts and checked."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fairstream.channels.files.arrays import Arranged, from_array, from_cells, from_numbered
from fairstream.channels.files.formats import UNNAMED, naming, variables_in
from fairstream.channels.files.layouts import CHANNELS, PRECODERS, Wanted, parse_axes
from fairstream.channels.files.long_csv import read_csv
from fairstream.channels.files.variables import FileArray, choose, decoding, placeholders
from fairstream.errors import FairstreamError
from fairstream.model.system import System
from fairstream.values import choice

MEANINGS = ("amplitude", "power", "db")


def load_channels(
    path: str | Path,
    system: str | System | None = None,
    *,
    variable: str | Sequence[str] | None = None,
    axes: str | None = None,
    values: str | None = None,
    allow_zeros: bool = False,
) -> np.ndarray:
    """The channels in a file, as complex `H[trial, rx, tx, N, M]`, zero-padded for unequal users.

    Reads `.npy`, `.npz`, HDF5, MATLAB (v5, v7, v7.3) and long CSV files that hold an array, a
    block matrix or a cell array. `system`, such as `"(4x4,2)^3"`, may be left out where the shapes
    tell it. `variable` picks one of several, two as real and imaginary parts, or with `"H<rx>"`
    one for each user. `axes`, such as `"N M rx tx trial"`, names the axes where the file's layout
    is unusual or its shape fits more than one. `values` is `"power"` or `"db"` for a file of
    gains, and otherwise `"amplitude"`. A file that ends in trials of zeros counts as unfinished,
    unless `allow_zeros` is true. The samples of a trial stand side by side along the first axis.

    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/blocks.npy", np.full((10, 6, 6), 1j))
    ...     load_channels(f"{folder}/blocks.npy", "(2x2,1)^3").shape
    (10, 3, 3, 2, 2)
    """
    file = open_channels(path, system, variable, axes, values, allow_zeros)
    file.check_finished()
    with naming(file.path):
        H = np.empty((len(file), *file.arranged.mask.shape), complex)
    check = ValueCheck()
    for piece in file.pieces(ceil(2**20 / H[0].size)):
        H[check.trials : check.trials + len(piece)] = piece
        check.note(piece)
    for warning in check.warnings(file):
        warnings.warn(warning, stacklevel=2)
    return H


def open_channels(
    path: str | Path,
    system: str | System | None = None,
    variable: str | Sequence[str] | None = None,
    axes: str | None = None,
    values: str | None = None,
    allow_zeros: bool = False,
) -> TrialFile:
    """Open a file of channels `H[trial, rx, tx, N, M]`."""
    wanted, path = Wanted.of(CHANNELS, system), Path(path)
    meaning = None if values is None else choice("values", values, MEANINGS)
    return TrialFile(path, wanted, _arranged(path, wanted, variable, axes), meaning, allow_zeros)


def open_precoders(
    path: str | Path,
    system: str | System,
    variable: str | Sequence[str] | None = None,
    axes: str | None = None,
    allow_zeros: bool = False,
) -> TrialFile:
    """Open a file of `F[trial, user, M, stream]`, or in MATLAB `F(M, stream, user, trial)`."""
    wanted, path = Wanted.of(PRECODERS, system), Path(path)
    file = TrialFile(path, wanted, _arranged(path, wanted, variable, axes), None, allow_zeros)
    file.check_finished()
    return file


def open_array(path: Path, name: str, variable: str | Sequence[str] | None) -> FileArray:
    """The variable that is asked for, or the one of this name, or else the file's only array."""
    variables = variables_in(path)
    array = variables and choose(variables, variable, name)
    if not array or array.has_cells:
        raise FairstreamError("expected an array in an .npy, .npz, HDF5 or MATLAB file")
    return array


def _arranged(
    path: Path, wanted: Wanted, variable: str | Sequence[str] | None, axes: str | None
) -> Arranged:
    named = None if axes is None else parse_axes(axes, wanted.quantity)
    with naming(path):
        with decoding():
            found, symbol = variables_in(path), wanted.quantity.symbol
            if found is None:
                array = None
            elif UNNAMED in found and variable is not None:
                raise FairstreamError("an .npy file holds one unnamed array: leave out variable")
            elif variable is not None and placeholders(variable):
                return from_numbered(found, variable, wanted, named)
            else:
                array = choose(found, variable, symbol)
        if array and not array.has_cells:
            return from_array(array, wanted, named)
        if array:
            return from_cells(array.read(()), wanted, named)
        if wanted.quantity is not CHANNELS:
            raise FairstreamError("expected an array in an .npy, .npz, HDF5 or MATLAB file")
        if variable or axes:
            raise FairstreamError("a CSV file names its columns: leave out variable and axes")
        return read_csv(path, wanted.system)


class Extent(NamedTuple):
    """How many channels a file has, and how many of them belong together."""

    channels: int
    samples: int

    @property
    def is_single(self) -> bool:
        return self.channels == self.samples

    def trials(self, samples: int) -> int:
        """With so many samples each. A file without samples gives successive channels."""
        if samples > self.samples > 1:
            raise FairstreamError(f"it has {self.samples:,} samples in a trial, not {samples:,}")
        return self.channels // self._stride(samples)

    def positions(self, entries: np.ndarray, samples: int) -> np.ndarray:
        """Of the channels with the numbers trial · samples + sample."""
        trial, sample = np.divmod(entries, samples)
        return trial * self._stride(samples) + sample

    def _stride(self, samples: int) -> int:
        return self.samples if self.samples > 1 else samples


def at_positions(read: Callable[[range], np.ndarray], positions: np.ndarray) -> np.ndarray:
    span = range(positions.min(), positions.max() + 1) if len(positions) else range(0)
    values = read(span)
    return values if np.array_equal(positions, span) else values[positions - span.start]


@dataclass(frozen=True)
class TrialFile:
    path: Path
    wanted: Wanted
    arranged: Arranged
    values: str | None = None  # one of MEANINGS
    allow_zeros: bool = False

    def __len__(self) -> int:
        return self.arranged.trials

    @property
    def extent(self) -> Extent:
        return Extent(len(self), self.arranged.samples)

    def read(self, trials: range) -> np.ndarray:
        """Complex, with trials first, and padded with zeros."""
        with naming(self.path):
            if trials.step != 1 or not 0 <= trials.start <= trials.stop <= len(self):
                raise FairstreamError(f"it has {len(self):,} trials, so {trials} cannot be read")
            return self._amplitudes(self.arranged.read(trials), trials.start)

    def pieces(self, size: int) -> Iterator[np.ndarray]:
        """All trials, so many at a time, decoding each part of the file about once."""
        step = ceil(self.arranged.stride / size) * size
        for first in range(0, len(self), step):
            values = self.read(range(first, min(first + step, len(self))))
            yield from (values[start : start + size] for start in range(0, len(values), size))

    def check_finished(self) -> None:
        """An array is usually made of zeros and then filled, so that is how a part is left."""
        if self.allow_zeros:
            return
        end, step = len(self), max(self.arranged.stride, 2**16 // self.arranged.mask.size, 1)
        with naming(self.path):
            while end:
                first = max(end - step, 0)
                values = self.arranged.read(range(first, end)).reshape(end - first, -1)
                filled = np.flatnonzero(np.nan_to_num(values).any(axis=1))
                if len(filled):
                    end = first + filled[-1] + 1
                    break
                end = first
            if 0 < end < len(self):
                raise FairstreamError(
                    f"from trial {end} on (counted from 0) it holds only zeros or nothing, as when "
                    f"its writer stops early. Write it again, or save the first {end:,} trials. "
                    "If the zeros are meant, as at a blocked position, set allow_zeros to true."
                )

    def _amplitudes(self, values: np.ndarray, first: int) -> np.ndarray:
        def refuse(marked: np.ndarray, reason: str) -> None:
            if marked.any():
                trial, *rest = index = np.unravel_index(marked.argmax(), marked.shape)
                entry = self.wanted.quantity.entry.format(first + trial, *rest)
                value = "NaN or was never written" if np.isnan(values[index]) else values[index]
                raise FairstreamError(f"{entry} (counted from 0) is {value}, but {reason}")

        mask = self.arranged.mask
        if not mask.all():
            stray = ~mask & (values != 0) & np.isfinite(values)
            refuse(stray, f"{self.wanted.system or 'the file'} has no such entry")
            values[:, ~mask] = 0
        is_silent = values == -np.inf if self.values == "db" else False
        refuse(~(np.isfinite(values) | is_silent), "every entry must be finite")
        if self.values == "power":
            refuse((values.imag != 0) | (values.real < 0), "a power is real and not negative")
            return np.sqrt(values.real).astype(complex)
        if self.values == "db":
            refuse(
                (values.imag != 0) | (values.real > 3000), "decibels are real, and at most 3,000"
            )
            return (10 ** (values.real / 20) * mask).astype(complex)
        return values


class ValueCheck:
    """Looks for signs that values are not the amplitudes that they are read as."""

    def __init__(self) -> None:
        self.trials = 0
        self.first_zero_trial: int | None = None
        self.is_complex = self.has_negative = self.has_positive = False

    def note(self, H: np.ndarray) -> None:
        self.is_complex = self.is_complex or bool(H.imag.any())
        if not self.is_complex:
            self.has_negative |= bool((H.real < 0).any())
            self.has_positive |= bool((H.real > 0).any())
        is_zero = ~H.reshape(len(H), -1).any(1)
        if self.first_zero_trial is None and is_zero.any():
            self.first_zero_trial = self.trials + int(is_zero.argmax())
        self.trials += len(H)

    def warnings(self, file: TrialFile) -> list[str]:
        found = []
        if not file.values and not self.is_complex and self.has_negative != self.has_positive:
            lacking = "positive" if self.has_negative else "negative"
            found.append(
                f"{file.path} has no {lacking} or complex entry, and is read as amplitudes. For "
                "gains, set values to power or db. If it does hold amplitudes, set it to amplitude."
            )
        if self.first_zero_trial is not None and not file.allow_zeros:
            found.append(
                f"{file.path}: trial {self.first_zero_trial} (counted from 0) is all zeros. "
                "If that is meant, set allow_zeros to true."
            )
        return found
