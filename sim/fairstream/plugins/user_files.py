"""Users' Python files. Each has imports of its own, and we note all that it reads."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from fairstream.errors import FairstreamError
from fairstream.libraries import installed_in, is_library
from fairstream.plugins import reads
from fairstream.plugins.by_path import module_name
from fairstream.processes import doing
from fairstream.values import nearest

_loaded: dict[tuple[Path, str], UserFile] = {}
_running: list[UserFile] = []


def load(path: Path, method: str = "") -> UserFile:
    """Loaded again whenever it, or a file that it ran, has changed.

    Each `method` gets a copy of its own, so that no cache in the file hides what that one reads.
    """
    loaded = _running[-1].loaded if _running else _loaded
    if (earlier := loaded.get((path, method))) and not earlier.changed_files():
        return earlier
    for changed in earlier.changed_files() if earlier else ():
        if changed.suffix in reads.COMPILED:
            raise FairstreamError(
                f"{changed} has changed, and Python cannot load compiled code twice. "
                "Restart Python."
            )
    loaded[path, method] = UserFile(path)
    return loaded[path, method]


def copies_of(path: Path) -> dict[str, UserFile]:
    """Those that this process has loaded, by their methods."""
    return {method: loaded for (file, method), loaded in _loaded.items() if file == path}


def search_path(file: Path) -> list[str]:
    """Libraries come first, so that a signal.py beside the file hides nothing from them."""
    return sorted([str(file.parent), *sys.path], key=_is_users_folder)


class UserFile:
    def __init__(self, path: Path) -> None:
        try:
            source = path.read_bytes()
        except OSError as error:
            raise FairstreamError(f"cannot read {path}: {error.strerror}") from None
        reads.listen()
        self.path, self.search = path, search_path(path)
        # A file that another one loads counts as part of that one.
        self.reads: reads.Reads = _running[-1].reads if _running else reads.Reads()
        self.reads.code[path] = source
        self.loaded: dict[tuple[Path, str], UserFile] = {}
        self._module = ModuleType(module_name(path))
        self._module.__file__ = str(path)
        self._modules = {self._module.__name__: self._module}
        self._names = set(self._modules) | set(users_modules())
        try:
            with self.scope(), doing(f"loading {path.name}"):
                exec(compile(source, path, "exec", dont_inherit=True), vars(self._module))
        except (Exception, SystemExit) as error:
            raise FairstreamError(f"cannot load {path.name}: {describe(error)}") from error

    def __reduce__(self) -> tuple:
        return load, (self.path,)

    def member(self, name: str) -> Any:
        members = vars(self._module)
        if name not in members:
            public = [key for key, value in members.items() if callable(value) and key[0] != "_"]
            raise FairstreamError(f"{self.path} has no {name!r}. {nearest(name, public)}")
        return members[name]

    def changed_files(self) -> list[Path]:
        """Among those that it has run."""
        ran = list(self.reads.code.items())
        return [path for path, source in ran if not path.is_file() or path.read_bytes() != source]

    def shared_code(self) -> set[Path]:
        """What it has run that Python loads only once, so that its other copies use it unseen."""
        own = {Path(str(vars(module).get("__file__"))) for module in self._modules.values()}
        return self.reads.libraries | self.reads.code.keys() - own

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
        reads.observed.append(self.reads)
        try:
            yield
        finally:
            _running.pop()
            reads.observed.pop()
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


def users_modules() -> list[str]:
    """The names of those that are imported, without the running script."""
    modules = (each for each in [*sys.modules.items()] if type(each[1]) is ModuleType)
    files = {name: str(vars(module).get("__file__")) for name, module in modules}
    files.pop("__main__", None)
    return [name for name, file in files.items() if file.endswith(".py") and not is_library(file)]


def describe(error: BaseException) -> str:
    """The exception, with the last line of the user's that it passed."""
    frames = [each for each in traceback.extract_tb(error.__traceback__) if not is_library(each[0])]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"
