"""Users' Python files. Each has imports of its own, and we note every file that it runs."""

from __future__ import annotations

import csv
import os
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.methods.by_path import module_name
from fairstream.processes import doing
from fairstream.values import nearest


@cache
def is_library(place: str) -> bool:
    """Whether a file or folder is Python's, ours or an installed package's."""
    if place.startswith("<"):
        return True
    for path in Path(place).absolute(), Path(place).resolve():
        if {"site-packages", "dist-packages"} & set(path.parts):
            return True
        if any(map(path.is_relative_to, _known_libraries())):
            return True
        # As `pip install --target` leaves them.
        if any(each.name in installed_in(each.parent) for each in (path, *path.parents)):
            return True
    return False


@cache
def installed_in(folder: Path) -> dict[str, Path]:
    """The files and folders that an installer put there, each with its package's list of files."""
    if not os.access(folder, os.R_OK):
        return {}
    found = {}
    for record in folder.glob("*.dist-info/RECORD"):
        with record.open(encoding="utf-8", newline="") as file:
            for row in filter(None, csv.reader(file)):
                found[row[0].partition("/")[0]] = record
    return found


def local_builds(folder: Path, module: str) -> list[Path]:
    """If a module in this folder was installed from a local folder or wheel, its list of files.

    That has a hash of each, so it changes when the package is built and installed again.
    """
    found = []
    for origin in folder.glob("*.dist-info/direct_url.json"):
        record = origin.with_name("RECORD")
        if b'"file:' in origin.read_bytes() and record.is_file():
            lines = record.read_text(encoding="utf-8").splitlines()
            if any(line.startswith((f"{module}/", f"{module}.")) for line in lines):
                found.append(record)
    return found


@cache
def _known_libraries() -> list[Path]:
    """NumPy is among them however it got there, since it cannot be imported twice."""
    standard = [Path(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib")]
    numpy = find_spec("numpy")
    assert numpy and numpy.origin
    return [*standard, Path(__file__).parents[1], Path(numpy.origin).parent]


_loaded: dict[Path, UserFile] = {}
_running: list[UserFile] = []
_compiled: dict[Path, bytes] = {}  # as this process loaded them, which it can do only once

_COMPILED = ".so", ".pyd", ".dylib", ".dll"
_CODE = ".py", ".pyx", *_COMPILED


def load(path: Path) -> UserFile:
    """Loaded again whenever it, or a file that it ran, has changed."""
    if path in _loaded:
        if _loaded[path].is_current():
            return _loaded[path]
        require_current(list(_loaded[path].ran))
    _loaded[path] = UserFile(path)
    return _loaded[path]


def require_current(paths: list[Path]) -> None:
    """Refuse compiled code that has been built again since this process loaded it."""
    for path in paths:
        if path in _compiled and path.exists() and path.read_bytes() != _compiled[path]:
            raise FairstreamError(
                f"{path} has changed, and Python cannot load compiled code twice. Restart Python."
            )


def run_by(paths: set[Path]) -> set[Path]:
    """All that those of these files that are loaded have run so far."""
    return {ran for path in paths & set(_loaded) for ran in _loaded[path].ran}


def home_of(function: Any) -> tuple[Path, str] | None:
    """The file and name of an imported function, if its module is still as the file makes it."""
    module = sys.modules.get(getattr(function, "__module__", "__main__"))
    file, name = getattr(module, "__file__", None) or "", getattr(function, "__qualname__", "")
    if not module or module.__name__ == "__main__" or not file.endswith(".py"):
        return None
    member = vars(module).get(name)
    if getattr(member, "function", member) is not function:
        return None
    path = Path(file).resolve()
    try:
        fresh = vars(load(path)._module)
    except FairstreamError:
        return None
    names = (key for key in fresh.keys() | vars(module) if key.isidentifier() and key[:2] != "__")
    is_same = all(_is_like(fresh.get(key), vars(module).get(key)) for key in names)
    return (path, name) if is_same else None


def _is_like(first: Any, second: Any) -> bool:
    """For a global of a file that has been loaded twice. In doubt, it is not."""
    first, second = (getattr(each, "function", each) for each in (first, second))
    if first is second:
        return True
    if isinstance(first, FunctionType) and isinstance(second, FunctionType):
        defaults = (repr((each.__defaults__, each.__kwdefaults__)) for each in (first, second))
        return first.__code__ == second.__code__ and len(set(defaults)) == 1
    if isinstance(first, np.ndarray):
        return np.array_equal(first, second)
    is_plain = isinstance(first, int | float | complex | str | tuple | list | dict | Path)
    return is_plain and repr(first) == repr(second)


class UserFile:
    def __init__(self, path: Path) -> None:
        try:
            source = path.read_bytes()
        except OSError as error:
            raise FairstreamError(f"cannot read {path}: {error.strerror}") from None
        _listen()
        self.path, self.ran = path, {path: source}
        # Libraries come first, so that a signal.py beside the file hides nothing from them.
        self.search = sorted([str(path.parent), *sys.path], key=_is_users_folder)
        self._module = ModuleType(module_name(path))
        self._module.__file__ = str(path)
        self._modules = {self._module.__name__: self._module}
        self._names = set(self._modules) | _imported_by_the_user()
        try:
            with self.scope(), doing(f"loading {path.name}"):
                exec(compile(source, path, "exec", dont_inherit=True), vars(self._module))
        except (Exception, SystemExit) as error:
            raise FairstreamError(f"cannot load {path.name}: {describe(error)}") from error

    def member(self, name: str) -> Any:
        members = vars(self._module)
        if name not in members:
            public = [key for key, value in members.items() if callable(value) and key[0] != "_"]
            raise FairstreamError(f"{self.path} has no {name!r}. {nearest(name, public)}")
        return members[name]

    def is_current(self) -> bool:
        with suppress(OSError):
            return all(path.read_bytes() == source for path, source in self.ran.items())
        return False

    @contextmanager
    def scope(self) -> Iterator[None]:
        """Its own modules and search path stand in for any others of the same names."""
        if _running[-1:] == [self]:
            yield
            return
        outer_names = _running[-1]._names if _running else set()
        outer = _take_modules(self._names | outer_names)
        before = sys.path, sys.meta_path, sys.dont_write_bytecode
        sys.modules.update(self._modules)
        sys.path, sys.dont_write_bytecode = self.search, True
        sys.meta_path = [self if finder is PathFinder else finder for finder in _finders()]
        _running.append(self)
        try:
            yield
        finally:
            _running.pop()
            self.search, self._modules = sys.path, _take_modules(self._names)
            added = [each for each in _finders() if each not in before[1]]  # by a library
            sys.path, sys.meta_path, sys.dont_write_bytecode = before
            sys.meta_path += [each for each in added if each is not PathFinder]
            sys.modules.update(outer)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target)
        if spec and isinstance(spec.loader, SourceFileLoader) and not is_library(spec.loader.path):
            spec.loader = _FromSource(name, spec.loader.path)
            self._names.add(name)
        elif spec and not spec.origin:  # a folder without __init__.py
            folders = spec.submodule_search_locations or ()
            if not all(map(is_library, folders)):
                self._names.add(name)
        return spec

    def __getattr__(self, name: str) -> Any:
        """In all else it is the finder that it stands in for."""
        return getattr(PathFinder, name)


class _FromSource(SourceFileLoader):
    """Python's bytecode cache can miss an edit within one second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


def _is_users_folder(place: str) -> bool:
    return not is_library(place) and not installed_in(Path(place).absolute())


def _finders() -> list[Any]:
    return [PathFinder if isinstance(finder, UserFile) else finder for finder in sys.meta_path]


def _take_modules(names: set[str]) -> dict[str, ModuleType]:
    return {name: sys.modules.pop(name) for name in names if name in sys.modules}


def _imported_by_the_user() -> set[str]:
    modules = (each for each in [*sys.modules.items()] if type(each[1]) is ModuleType)
    files = {name: str(vars(module).get("__file__")) for name, module in modules}
    files.pop("__main__", None)
    return {name for name, file in files.items() if file.endswith(".py") and not is_library(file)}


@cache
def _listen() -> None:
    """Python announces each file that it opens, runs or links, by whichever means."""

    def note(event: str, arguments: tuple) -> None:
        if not _running or event not in ("open", "exec", "import", "ctypes.dlopen"):
            return
        file = arguments[1] if event == "import" else arguments[0]
        name = str(getattr(file, "co_filename", file))
        if not name.endswith(_CODE) or is_library(name):
            return
        path, ran = Path(name).resolve(), _running[-1].ran
        if path not in ran and path.is_file():
            ran[path] = b""  # reading it is announced too
            ran[path] = path.read_bytes()
            if name.endswith(_COMPILED):
                _compiled.setdefault(path, ran[path])

    sys.addaudithook(note)


def describe(error: BaseException) -> str:
    """The exception, with the last line of the user's that it passed."""
    frames = [each for each in traceback.extract_tb(error.__traceback__) if not is_library(each[0])]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"
