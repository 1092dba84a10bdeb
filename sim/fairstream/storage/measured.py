"""A channel file as a run reads it: once through for the plan, and then each job its own trials."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from fairstream.channels.files.formats import naming
from fairstream.channels.files.load import TrialFile, ValueCheck, open_array, open_channels
from fairstream.channels.files.variables import decoding
from fairstream.channels.inputs import Channel
from fairstream.errors import FairstreamError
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
        file = _opened(self, self._stat_signature)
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

    @cached_property
    def _stat_signature(self) -> tuple[int, ...]:
        """A cheap check for changes. The file is opened again only if this differs."""
        with naming(self.path):
            status = self.path.stat()
        return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def read_files(
    base: Path,
    system: str,
    channel: Channel,
    trials: range,
    content: str = "",
    results: Path | None = None,
) -> dict[str, np.ndarray]:
    """A channel's `H`, `estimate` and side arrays. `content` is what a survey found of `H`."""
    found = {}
    for name, file in ("H", channel.file), ("estimate", channel.estimate):
        if file is None:
            continue
        measured = Measured.of(beside(base, file), system, channel)
        if name == "H" and content:
            found[name] = measured.read(content, trials, results)
        else:
            opened = _opened(measured, measured._stat_signature)
            _require_trials(file, len(opened), trials)
            found[name] = opened.read(trials)
        if channel.conjugate:
            found[name] = found[name].conj()
    for name, file in channel.side:
        path = beside(base, file)
        with naming(path), decoding():
            array = open_array(path, name)
            _require_trials("it", array.shape[0] if array.shape else 0, trials)
            whole_axes = [slice(None)] * (len(array.shape) - 1)
            values = array.read((slice(trials.start, trials.stop), *whole_axes))
            found[name] = np.array(values, order="C")
    return found


def _require_trials(file: str, count: int, trials: range) -> None:
    if count < trials.stop:
        raise FairstreamError(f"{file} has {count:,} trials along its axis, not {trials.stop:,}")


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
    trials: int
    content: str  # the digests of equal pieces of the values, so that a piece can be checked alone
    link_power: np.ndarray  # [rx, tx]: the mean of an entry
    warnings: list[str]


def survey(file: TrialFile) -> Survey:
    file.check_finished()
    mask = file.arranged.mask
    count = min(ceil(len(file) * mask.size / _PIECE_VALUES), len(file), _MOST_PIECES)
    size = ceil(len(file) / count)
    digests, power, check = [], np.zeros(mask.shape), ValueCheck()
    for piece in file.pieces(size):
        digests.append(_digest(piece))
        with np.errstate(over="ignore"):
            power += (piece.real**2 + piece.imag**2).sum(0)
        check.note(piece)
    link_power = power.sum((2, 3)) / (len(file) * np.maximum(mask.sum((2, 3)), 1))
    return Survey(len(file), "".join(digests), link_power, check.warnings(file))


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
