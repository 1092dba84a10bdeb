"""A channel file as a run reads it: once through for the plan, and then each job its own trials."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import ceil
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from fairstream.channels.files.formats import naming
from fairstream.channels.files.load import (
    Extent,
    TrialFile,
    ValueCheck,
    at_positions,
    open_channels,
)
from fairstream.channels.files.side import read_side
from fairstream.channels.files.succession import Succession
from fairstream.channels.keys import Channel, FileVariable
from fairstream.errors import FairstreamError, located
from fairstream.model.problem import Draw
from fairstream.processes import lock_if_possible
from fairstream.storage.files import atomically
from fairstream.storage.layout import CHANNEL_COPY
from fairstream.values import beside, digest

_QUICK_VALUES = 2**17  # a job may decode so many values that it does not need
_PIECE_VALUES = 2**16
_MOST_PIECES = 512
_DIGITS = 16


@dataclass(frozen=True)
class Measured:
    path: Path
    system: str
    variable: str | tuple[str, ...] | None
    axes: str | None
    values: str | None
    allow_zeros: bool

    @classmethod
    def of(cls, path: Path, system: str, channel: Channel) -> Measured:
        return cls(
            path, system, channel.variable, channel.axes, channel.values, channel.allow_zeros
        )

    def survey(self) -> Survey:
        _opened.cache_clear()
        return survey(self.open())

    def open(self) -> TrialFile:
        return open_channels(
            self.path, self.system, self.variable, self.axes, self.values, self.allow_zeros
        )

    def opened(self) -> TrialFile:
        """As `open`, but a file that has not changed is opened only once."""
        return _opened(self, self._stat_signature)

    def read(self, content: str, trials: range, results: Path | None = None) -> np.ndarray:
        """The trials that the survey found.

        If the file cannot be read in parts, the first job leaves the others a copy that can.
        """
        copy = results and results / CHANNEL_COPY.format(
            digest=digest(content, self._stat_signature)
        )
        if copy and copy.exists():
            with suppress(FairstreamError):
                file = open_channels(copy, self.system, axes="trial rx tx N M")
                H = unchanged(file, content, trials)
                if H is not None:
                    return H
            copy.unlink(missing_ok=True)  # it is damaged, or was made while the file was changing
        file = self.opened()
        H = unchanged(file, content, trials)
        if H is None:
            raise FairstreamError(
                f"{self.path} has changed since the run was planned. Run the study again."
            )
        if copy and file.arranged.stride * file.arranged.mask.size > _QUICK_VALUES:
            with lock_if_possible(Path(f"{copy}-lock")):
                if not copy.exists():
                    _write(copy, file)
        return H

    @property
    def _stat_signature(self) -> tuple[int, ...]:
        """A cheap check for changes. The file is opened again only if this differs."""
        with naming(self.path):
            status = self.path.stat()
        return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@dataclass(frozen=True)
class ChannelFiles:
    """A channel's files, with so many samples in a trial. A single trial serves for all."""

    base: Path
    system: str
    channel: Channel
    samples: int
    content: str = ""  # what a survey found of the channels
    surveyed: Extent | None = None
    results: Path | None = None  # where a job may keep their values for the others

    @cached_property
    def extent(self) -> Extent:
        return self.surveyed or self._channels.opened().extent

    @property
    def trials(self) -> int:
        with located(self.channel.file):
            return self.extent.trials(1 if self.extent.channels == 1 else self.samples)

    def require(self, trials: int) -> None:
        if trials > self.trials and not self.extent.is_single:
            what = "channels" if self.samples == 1 else f"trials of {self.samples:,} samples"
            raise FairstreamError(
                f"{self.channel.file} has {self.trials:,} {what}, fewer than the {trials:,} of "
                "`trials`"
            )

    def read(self, draw: Draw) -> dict[str, np.ndarray]:
        """`H`, `estimate` and the side arrays."""
        channel, extent = self.channel, self.extent
        self.require(-(-draw.span.stop // self.samples))
        positions = extent.positions(draw.trials, self.samples) % extent.channels
        found = {"H": at_positions(self._read_channels, positions)}
        if channel.estimate:
            found["estimate"] = at_positions(self._estimates(channel.estimate).read, positions)
        if channel.conjugate:
            found = {name: values.conj() for name, values in found.items()}
        for name, given in channel.side:
            path = beside(self.base, given.file)
            is_beside = path.resolve() == self._channels.path.resolve()
            axis = self._channels.opened().arranged.trial_axis if is_beside else 0
            found[name] = read_side(path, name, given, positions, extent, is_beside, axis)
        return found

    def mean_power(self) -> np.ndarray:
        """Of each entry, over the whole file."""
        return survey(self._channels.opened()).entry_power

    @cached_property
    def _channels(self) -> Measured:
        return Measured.of(beside(self.base, str(self.channel.file)), self.system, self.channel)

    def _read_channels(self, channels: range) -> np.ndarray:
        if self.content:
            return self._channels.read(self.content, channels, self.results)
        return self._channels.opened().read(channels)

    def _estimates(self, given: FileVariable) -> TrialFile:
        """Laid out as the channels, unless the key says otherwise."""
        own = self._channels
        measured = replace(
            own,
            path=beside(self.base, given.file),
            variable=given.variable or own.variable,
            axes=given.axes or own.axes,
        )
        file, extent = measured.opened(), self.extent
        if measured.path.resolve() == own.path.resolve():
            first = range(min(len(file), extent.channels, 2))
            if np.array_equal(file.read(first), own.opened().read(first)):
                raise FairstreamError(
                    f"the estimate would be the channels of {given.file} themselves. Name its "
                    f"variable, as in estimate: {{file: {given.file}, variable: Hhat}}."
                )
        if file.extent.samples != extent.samples or (extent.is_single and file.extent != extent):
            raise FairstreamError(
                f"{given.file} has {len(file):,} estimates with {file.extent.samples:,} in a "
                f"trial, for {extent.channels:,} channels with {extent.samples:,}"
            )
        return file


@lru_cache(maxsize=2)
def _opened(measured: Measured, stat_signature: tuple[int, ...]) -> TrialFile:
    return measured.open()


def _write(path: Path, file: TrialFile) -> None:
    mask = file.arranged.mask
    header = {"descr": np.dtype(complex).str, "fortran_order": False}
    with atomically(path) as temporary, temporary.open("wb") as copy:
        npy.write_array_header_1_0(copy, header | {"shape": (len(file), *mask.shape)})
        copy.writelines(piece.data for piece in file.pieces(ceil(_QUICK_VALUES / mask.size)))


@dataclass(frozen=True)
class Survey:
    extent: Extent
    content: str  # the digests of equal pieces of the values, so that a piece can be checked alone
    entry_power: np.ndarray  # [rx, tx, N, M]: the mean over the file
    succession: Succession
    warnings: list[str]


def survey(file: TrialFile) -> Survey:
    file.check_finished()
    mask = file.arranged.mask
    count = min(ceil(len(file) * mask.size / _PIECE_VALUES), len(file), _MOST_PIECES)
    size = ceil(len(file) / count)
    digests, power, check = [], np.zeros(mask.shape), ValueCheck()
    succession = Succession(mask)
    for piece in file.pieces(size):
        digests.append(_digest(piece))
        with np.errstate(over="ignore"):
            power += (piece.real**2 + piece.imag**2).sum(0)
        check.note(piece)
        succession.note(piece)
    return Survey(
        file.extent, "".join(digests), power / len(file), succession, check.warnings(file)
    )


def unchanged(file: TrialFile, content: str, trials: range) -> np.ndarray | None:
    """The trials, or None unless they are those that a survey found."""
    size = ceil(len(file) / (len(content) // _DIGITS))
    first, last = trials.start // size, ceil(trials.stop / size)
    if trials.stop > len(file):
        return None
    H = file.read(range(first * size, min(last * size, len(file))))
    found = "".join(_digest(H[start : start + size]) for start in range(0, len(H), size))
    if found != content[first * _DIGITS : last * _DIGITS]:
        return None
    return H[trials.start - first * size : trials.stop - first * size]


def _digest(H: np.ndarray) -> str:
    return hashlib.sha256(H.data).hexdigest()[:_DIGITS]
