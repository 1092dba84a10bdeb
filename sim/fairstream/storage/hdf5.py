"""HDF5 files that survive a full disk and show any damage.

A sealed file starts with a 512-byte user block, which HDF5 skips, holding the SHA-256 of the rest.
Files go through Python's own I/O, so HDF5 takes no locks, which network disks often lack.
"""

import hashlib
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from fairstream.errors import FairstreamError
from fairstream.storage.files import DamagedFile, atomically

_SEAL_BYTES = 512


class _PatientFile(io.FileIO):
    """Keeps a write error for later, since HDF5 may swallow one, or crash on it."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while left and not self.error:
                left = left[super().write(left) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


@contextmanager
def writing(path: Path, *, sealed: bool = True) -> Iterator[h5py.File]:
    with atomically(path) as temporary, _PatientFile(temporary, "w+") as raw:
        try:
            reserved = _SEAL_BYTES if sealed else 0
            with h5py.File(raw, "w", userblock_size=reserved, rdcc_nbytes=0) as file:
                yield file
            if sealed:
                seal = _digest(raw)
                raw.seek(0)
                raw.write(seal)
        finally:
            if raw.error:
                raise raw.error


def name_axes(dataset: h5py.Dataset, names: str) -> None:
    """Further axes, as in a user's own array, are named by their position: `trial axis1 axis2`."""
    known = names.split()[: dataset.ndim]
    further = [f"axis{position}" for position in range(len(known), dataset.ndim)]
    dataset.attrs["axes"] = " ".join(known + further)


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """A sealed file, checked before HDF5 parses a byte of it."""
    if not path.exists():
        raise FairstreamError(f"{path.absolute()} is missing. Run the study again to remake it.")
    with path.open("rb") as raw:
        if not _has_its_seal(raw):
            raise DamagedFile(path)
        with h5py.File(raw, "r") as file:
            yield file


def is_sealed(path: Path) -> bool:
    """Whether the file is ours, and as we wrote it."""
    if not path.is_file():
        return False
    with path.open("rb") as raw:
        return _has_its_seal(raw)


def seal_of(path: Path) -> str:
    """The checksum that the file claims to have."""
    with path.open("rb") as raw:
        return raw.read(_SEAL_BYTES).rstrip(b"\0").decode(errors="replace")


def _has_its_seal(raw: Any) -> bool:
    return raw.read(_SEAL_BYTES).rstrip(b"\0") == _digest(raw)


def _digest(raw: Any) -> bytes:
    raw.seek(_SEAL_BYTES)
    return hashlib.file_digest(raw, "sha256").hexdigest().encode()
