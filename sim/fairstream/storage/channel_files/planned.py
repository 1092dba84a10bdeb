"""A channel file as a run reads it: once through for the plan, and then each job its own trials."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from fairstream.channels.channel import Channel
from fairstream.errors import FairstreamError
from fairstream.locking import lock_if_possible
from fairstream.storage.channel_files.formats import naming
from fairstream.storage.channel_files.load import open_channels
from fairstream.storage.channel_files.survey import Survey, survey, unchanged
from fairstream.storage.channel_files.trial_file import TrialFile
from fairstream.storage.files import atomically
from fairstream.storage.layout import CHANNEL_COPY
from fairstream.values import digest

_QUICK_VALUES = 2**17  # so many may be decoded in vain


@dataclass(frozen=True)
class Measured:
    path: Path
    system: str
    variable: str | tuple[str, ...] | None
    axes: str | None
    values: str | None

    @classmethod
    def of(cls, path: Path, system: str, channel: Channel) -> "Measured":
        return cls(path, system, channel.variable, channel.axes, channel.values)

    def survey(self) -> Survey:
        _opened.cache_clear()
        return survey(self.open())

    def open(self) -> TrialFile:
        return open_channels(self.path, self.system, self.variable, self.axes, self.values)

    def read(self, content: str, trials: range, results: Path | None = None) -> np.ndarray:
        """The trials that the survey found.

        If the file cannot be read in parts, the first job leaves the others a copy that can.
        """
        copy = results and results / CHANNEL_COPY.format(digest=digest(content, self._stamp))
        if copy and copy.exists():
            with suppress(FairstreamError):
                file = open_channels(copy, self.system, axes="trial rx tx N M")
                if (H := unchanged(file, content, trials)) is not None:
                    return H
            copy.unlink(missing_ok=True)  # it is damaged, or was made while the file was changing
        file = _opened(self, self._stamp)
        if (H := unchanged(file, content, trials)) is None:
            raise FairstreamError(
                f"{self.path} has changed since the run was planned. Run the study again."
            )
        if copy and file.arranged.stride * file.arranged.mask.size > _QUICK_VALUES:
            with lock_if_possible(Path(f"{copy}-lock")):
                if not copy.exists():
                    _write(copy, file)
        return H

    @cached_property
    def _stamp(self) -> tuple[int, ...]:
        """Only decides whether to open the file anew. What counts is its values."""
        with naming(self.path):
            status = self.path.stat()
        return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=1)
def _opened(measured: Measured, stamp: tuple[int, ...]) -> TrialFile:
    return measured.open()


def _write(path: Path, file: TrialFile) -> None:
    mask = file.arranged.mask
    header = {"descr": np.dtype(complex).str, "fortran_order": False}
    with atomically(path) as temporary, temporary.open("wb") as copy:
        npy.write_array_header_1_0(copy, header | {"shape": (len(file), *mask.shape)})
        copy.writelines(piece.data for piece in file.pieces(-(-_QUICK_VALUES // mask.size)))
