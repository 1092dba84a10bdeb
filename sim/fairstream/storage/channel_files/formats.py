"""A file's format is told from its first bytes."""

import errno
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from fairstream.errors import FairstreamError
from fairstream.storage.channel_files.numpy_files import npz_variables, open_npy
from fairstream.storage.channel_files.stored import Stored
from fairstream.storage.channel_files.variables import choose

_HDF5 = b"\x89HDF\r\n\x1a\n"
_NO_MEMORY = re.compile("memory allocation failed|allocate memory|out of memory", re.IGNORECASE)


def open_stored(path: Path, variable: str | Sequence[str] | None, symbol: str) -> Stored | None:
    """The variable in a binary file, or None for text."""
    if path.exists() and not path.is_file():
        raise FairstreamError("this is not a file")
    with path.open("rb") as file:
        start = file.read(520)
    with decoding():
        if start.startswith(b"\x93NUMPY"):
            if variable is not None:
                raise FairstreamError("an .npy file holds one unnamed array: leave out variable")
            return open_npy(path)
        if start.startswith(b"PK"):
            return choose(npz_variables(path), variable, symbol)
        if _HDF5 in (start[:8], start[512:]):
            from fairstream.storage.channel_files.hdf5 import hdf5_variables

            return choose(hdf5_variables(path), variable, symbol)
        if start[124:128] in (b"\0\1IM", b"\1\0MI"):
            from fairstream.storage.channel_files.matlab import mat_variables

            return choose(mat_variables(path), variable, symbol)
    if start.startswith(b"\x80"):
        raise FairstreamError("pickles are not read, since they can run code. Use numpy.save.")
    if start.startswith((b"# Created by Octave", b"Octave-1")) or path.suffix.lower() == ".mat":
        raise FairstreamError("this is no MATLAB v5, v7 or v7.3 file. Save it with save -v7.")
    return None


@contextmanager
def decoding() -> Iterator[None]:
    try:
        yield
    except (FairstreamError, ImportError, MemoryError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # on a damaged file, the libraries raise nearly every kind
        if getattr(error, "errno", None) == errno.ENOMEM or _NO_MEMORY.search(str(error)):
            raise MemoryError from error
        raise FairstreamError(f"the file is damaged or cut short ({error!r})") from error


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Whatever keeps the block from reading the file becomes a refusal that names it."""
    try:
        yield
    except FairstreamError as error:
        raise FairstreamError(f"{path}: {error}") from None
    except MemoryError:
        raise FairstreamError(
            f"{path}: there is not enough memory to read it. Free some, or save the values as "
            ".npy or HDF5, which a study reads in parts."
        ) from None
    except OSError as error:
        raise FairstreamError(f"{path}: cannot read the file: {error.strerror or error}") from None
