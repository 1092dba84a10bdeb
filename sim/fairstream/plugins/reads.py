"""What users' code reads while it runs: files, folders, libraries and environment variables.

Python announces each file that it opens, lists, runs or links as an *audit event*. The environment
and h5py announce nothing, so we make them.
"""

import os
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, wraps
from pathlib import Path
from types import FrameType
from typing import Any

from fairstream.libraries import PACKAGE, is_library, is_standard
from fairstream.startup import cache_folder
from fairstream.values import checksum

COMPILED = ".so", ".pyd", ".dylib", ".dll"
OF_THE_MACHINE = "/proc/", "/sys/", "/etc/"


@dataclass
class Reads:
    code: dict[Path, bytes] = field(default_factory=dict)  # the user's files, as they were run
    libraries: set[Path] = field(default_factory=set)  # files of installed libraries
    our_modules: set[str] = field(default_factory=set)
    data: dict[Path, bool] = field(default_factory=dict)  # whether each file was there
    folders: set[Path] = field(default_factory=set)
    variables: set[str] = field(default_factory=set)
    has_relative_paths: bool = False
    written: set[Path] = field(default_factory=set)
    writable: dict[Path, str] = field(default_factory=dict)  # their content before they were opened
    began: int = field(default_factory=time.time_ns)

    def has_made(self, path: Path) -> bool:
        """Whether the code wrote this file, also by way of a library or another program."""
        try:
            if path in self.writable:
                return checksum(path) != self.writable[path]
            return path in self.written or self.began <= path.stat().st_ctime_ns <= time.time_ns()
        except OSError:
            return path in self.written or self.data.get(path, True)  # a temporary file

    def forget_data(self) -> None:
        self.data.clear()
        self.folders.clear()


observed: list[Reads] = []  # the last one is that of the code that is running


@cache
def listen() -> None:
    """From now on, note what is read while anything is `observed`."""
    sys.addaudithook(_note)
    environment = type(os.environ)
    get_variable = environment.__getitem__

    @wraps(get_variable)
    def announced(self: Any, name: Any) -> Any:
        if observed and _is_users(sys._getframe(1)):
            observed[-1].variables.add(os.fsdecode(name))
        return get_variable(self, name)

    environment.__getitem__ = announced  # type: ignore[method-assign]


@cache
def listen_to_h5py(h5py: Any) -> None:
    """It opens its files from C. The numerical layers do not import it."""
    open_file, get_member = h5py.File.__init__, h5py.Group.__getitem__

    @wraps(open_file)
    def announced(self: Any, name: Any, mode: str = "r", *others: Any, **settings: Any) -> None:
        if observed:
            _note_open(
                name, {"r": os.O_RDONLY, "r+": os.O_RDWR, "a": os.O_RDWR}.get(mode, os.O_WRONLY)
            )
        open_file(self, name, mode, *others, **settings)

    @wraps(get_member)
    def member(self: Any, name: Any) -> Any:
        found = get_member(self, name)
        if observed and found.id.fileno != self.id.fileno:  # behind an external link
            _note_open(found.file.filename, os.O_RDONLY)
        return found

    h5py.File.__init__, h5py.Group.__getitem__ = announced, member


def _note(event: str, arguments: tuple) -> None:
    if not observed:
        return
    if event == "open":
        _note_open(arguments[0], arguments[2])
    elif event == "sqlite3.connect":
        _note_open(arguments[0], os.O_RDWR)
    elif event in ("os.listdir", "os.scandir"):
        _note_listing(arguments[0] or ".")
    elif event == "exec":
        _note_code(getattr(arguments[0], "co_filename", None))
    elif event == "import":  # names a file only for compiled modules
        _note_code(arguments[1])
    elif event == "ctypes.dlopen":
        _note_code(arguments[0])
    elif event == "fairstream.uses":
        observed[-1].our_modules.add(arguments[0])


def _note_code(file: Any) -> None:
    path, reads = _as_path(file), observed[-1]
    if not path or path in reads.code or not path.is_file():
        return
    if is_library(str(path)):
        if not is_standard(path) and not path.is_relative_to(PACKAGE) and not _is_ours_asking():
            reads.libraries.add(path)
        return
    reads.code[path] = b""  # reading it is announced too
    reads.code[path] = path.read_bytes()


def _note_open(file: Any, flags: int) -> None:
    path, reads = _as_path(file), observed[-1]
    if not path or "__pycache__" in path.parts or str(path).startswith(OF_THE_MACHINE):
        return
    if flags & (os.O_WRONLY | os.O_CREAT | os.O_TRUNC):
        if reads.data.get(path) and not reads.has_made(path):  # it may be saved back as it was
            reads.writable[path] = checksum(path)
        reads.written.add(path)
    elif path.suffix in (".py", ".pyx") or is_library(str(path)):
        _note_code(path)
    elif path.is_relative_to(cache_folder()) or _is_for_an_import():
        return
    elif path.is_file() or not path.exists():
        if flags & os.O_RDWR and path not in reads.data and not reads.has_made(path):
            reads.writable[path] = checksum(path)
        reads.data.setdefault(path, path.exists())
        reads.has_relative_paths |= not os.path.isabs(file)  # noqa: PTH117


def _note_listing(folder: Any) -> None:
    path = _as_path(folder)
    if not path or str(path).startswith(OF_THE_MACHINE) or _is_for_an_import():
        return
    if not _is_ours_asking() and not is_library(str(path)):
        observed[-1].folders.add(path)
        observed[-1].has_relative_paths |= not os.path.isabs(folder)  # noqa: PTH117


def _as_path(file: Any) -> Path | None:
    """None for a file descriptor or an open file."""
    with suppress(TypeError, OSError):
        return Path(os.fsdecode(file)).absolute()
    return None


def _is_users(frame: FrameType | None) -> bool:
    """Whether this is the user's code, or code of the module `os` that it has called."""
    while frame and frame.f_code.co_filename.startswith("<frozen"):
        frame = frame.f_back
    return frame is not None and not is_library(frame.f_code.co_filename)


def _callers() -> list[FrameType]:
    """The frames between this file and the user's code, the innermost first."""
    frames, frame = [], sys._getframe().f_back
    while frame and is_library(frame.f_code.co_filename):
        if frame.f_code.co_filename != __file__:
            frames.append(frame)
        frame = frame.f_back
    return frames


def _is_ours_asking() -> bool:
    """What we load for ourselves depends on our caches, and bears on no number."""
    return any(Path(frame.f_code.co_filename).is_relative_to(PACKAGE) for frame in _callers())


def _is_for_an_import() -> bool:
    """Python searches folders for a module, and a library reads its settings, only once."""
    return any("importlib" in frame.f_code.co_filename for frame in _callers())
