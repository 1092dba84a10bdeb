"""Which files each kind of job depends on: ours, users' code, and methods' data."""

import hashlib
import inspect
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from fairstream import _HOMES
from fairstream.engine.digests import PACKAGE, files_of, modules_in, parsed
from fairstream.errors import FairstreamError
from fairstream.methods import user_files
from fairstream.methods.record import Method
from fairstream.methods.user_files import is_library, local_builds
from fairstream.model.system import System
from fairstream.values import digest

# These read, check or store, and compute no number. A channel file counts by its values.
_NOT_NUMERICAL = tuple(
    f"fairstream.{name}"
    for name in (
        *("errors", "limits", "processes", "startup", "values"),
        *("methods.by_path", "methods.catalogue", "methods.check", "methods.parameters"),
        *("methods.record", "methods.spec", "methods.user_files"),
        *(
            "engine.identity",
            "engine.plan",
            "engine.timing",
            "storage.channel_files",
            "storage.files",
            "storage.hdf5",
        ),
    )
)
# What public functions can reach by a name, which no import shows.
_BY_NAME = {
    "beamform": ("methods.algorithms", "methods.rules"),
    "equalize": ("methods.rules",),
    "bit_errors": ("methods.detectors",),
    "problem": ("methods.channels", "methods.layouts", "methods.path_losses"),
    "draw": ("methods.channels", "methods.layouts", "methods.path_losses"),
}
_REPORTING = ("report", "paper")
Files = dict[Path, bool]  # whether each is code, and else data


def of_inputs(methods: Iterable[Method], system: System) -> Files:
    return _ours(("fairstream.storage.inputs",)) | _of_methods(methods, system)


def of_cell(algorithm: Method, system: System) -> Files:
    """Only what a design depends on, so that kept designs outlive a change of anything else."""
    return _ours(("fairstream.methods.solve",)) | _of_methods([algorithm], system)


def of_part(methods: Iterable[Method], system: System, counts_bits: bool) -> Files:
    unused = () if counts_bits else ("fairstream.methods.transmission",)
    return _ours(("fairstream.engine.simulation",), unused) | _of_methods(methods, system)


def of_tables() -> Files:
    return _ours(("fairstream.engine.publish", "fairstream.engine.aggregate"), skipped=())


def of_report() -> Files:
    files = (path for name in _REPORTING for path in sorted((PACKAGE / name).rglob("[!.]*")))
    data = {path: False for path in files if path.is_file() and not path.suffix.startswith(".py")}
    modules = (each for name in _REPORTING for each in modules_in(f"fairstream.{name}"))
    return _ours(tuple(modules), skipped=()) | data


def forget() -> None:
    """Files may have changed since an earlier plan."""
    _ours.cache_clear()
    _module.cache_clear()


@cache
def _ours(
    modules: tuple[str, ...],
    unused: tuple[str, ...] = (),
    skipped: tuple[str, ...] = _NOT_NUMERICAL,
) -> Files:
    """The modules, and all of ours that they import."""
    waiting, seen, found = list(modules), set(), {}
    while waiting:
        name = waiting.pop()
        if name in seen or name.startswith(unused + skipped):
            continue
        seen.add(name)
        for path, imported in _module(name):
            if path not in found:
                found[path] = True
                waiting += imported
    return found


@cache
def _module(name: str) -> list[tuple[Path, list[str]]]:
    """The files that importing it runs, each with the names of ours that it imports."""
    if name == PACKAGE.name:
        return []
    package, _, last = name.rpartition(".")
    outer = _module(package)
    if outer and outer[-1][0].name != "__init__.py":  # the name of a class or a function
        return outer
    files = files_of(last, PACKAGE.parent.joinpath(*package.split(".")))
    own = [(path, [x for x, _ in parsed(path).imports if _is_ours(x)]) for path in files]
    return outer + own


def _of_methods(methods: Iterable[Method], system: System) -> Files:
    found: Files = {}
    for method in (member for each in methods for member in each.family()):
        parts = [method.function, method.runner] if method.is_built_in else [method.runner]
        homes = (inspect.getmodule(part) for part in parts)
        found |= _ours(tuple(home.__name__ for home in homes if home and _is_ours(home.__name__)))
        if method.file:
            found |= _users(method.file, method, system)
        for path in method.paths():
            found |= dict.fromkeys(_files_under(path), False)
    return found


def _files_under(path: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """By the names that a method finds them under, also behind links."""
    if path.is_file():
        yield path
    elif path.is_dir() and path.resolve() not in above:
        for inner in sorted(path.iterdir()):
            yield from _files_under(inner, (*above, path.resolve()))


def _users(file: Path, method: Method, system: System) -> Files:
    """What loading the file ran, and what its functions would import when they are called."""
    loaded = user_files.load(file)
    if any(parsed(path).imports_by_hand() for path in list(loaded.ran) if path.suffix == ".py"):
        from fairstream.methods.check import exercise

        with suppress(FairstreamError):  # the job will say what is wrong, and on which trial
            exercise(method, system)
    search = [Path(place).resolve() for place in loaded.search]
    waiting, found = list(loaded.ran), {}
    while waiting:
        if (path := waiting.pop()) in found:
            continue
        found[path] = path.suffix == ".py"
        with suppress(SyntaxError):
            if found[path]:
                found |= _ours(tuple(_reached(path)))
                for name, level in parsed(path).imports:
                    waiting += _imported_files(name, level, path, search)
    user_files.require_current(list(found))
    return found


def _imported_files(name: str, level: int, importer: Path, search: list[Path]) -> list[Path]:
    if level:
        return [
            file for root in importer.parents[level - 1 : level] for file in files_of(name, root)
        ]
    if _is_ours(name):
        return []
    files = [file for root in search for file in files_of(name, root)]
    # An editable installation is found by other means than the search path.
    for module in name, name.rpartition(".")[0]:
        if file := getattr(sys.modules.get(module), "__file__", None):
            files.append(Path(file).resolve())
    built = [record for root in search for record in local_builds(root, name.partition(".")[0])]
    return built + [file for file in files if not is_library(str(file))]


def _reached(path: Path) -> Iterator[str]:
    """Our modules that a user's file may run."""
    imported = [name for name, level in parsed(path).imports if _is_ours(name) and not level]
    inner = [name for name in imported if name.count(".") > 1]
    used = parsed(path).mentions() if imported else set()
    yield from inner
    if "linalg" in used:
        yield "fairstream.linalg"
    for name, home in _HOMES.items():
        if name in used and name not in ("check", "run", "open_results"):
            yield f"fairstream.{home}"
    for name, packages in _BY_NAME.items():
        if inner or name in used:
            for package in packages:
                yield from modules_in(f"fairstream.{package}")


def _is_ours(name: str) -> bool:
    return name.partition(".")[0] == PACKAGE.name


OURS = "fairstream:"
_QUICK_BYTES = 2**20


@dataclass(frozen=True)
class Versions:
    """A file's name is relative to the package or to the study, so that either can move."""

    files: dict[str, dict] = field(default_factory=dict)  # each one's digest, mark and kind
    groups: dict[str, list[str]] = field(default_factory=dict)  # by their digest
    # For each of our files, how many modules were loaded when it was last checked.
    _checked: dict[str, int] = field(default_factory=dict)

    def add(self, base: Path, files: Files, run: str = "") -> str:
        """Gives the digest of the files together. Each is code, or else data."""
        names = {_name(base, path): path for path in files}
        for name, path in names.items():
            if name not in self.files:
                state = {"mark": _mark(path), "digest": _digest(path, files[path])}
                self.files[name] = state | {"is_code": files[path]}
        group = digest(
            sorted((self._label(name), self.files[name]["digest"]) for name in names), run
        )
        self.groups[group] = sorted(names)
        return group

    def _label(self, name: str) -> str:
        """What a file counts under. Code outside the study's folder may lie anywhere."""
        if name.startswith("../") and (self.files[name]["is_code"] or name.endswith("/RECORD")):
            return "/".join(name.split("/")[-2:])
        return name

    def users_code(self, *groups: str | None) -> frozenset[str]:
        names = (name for group in groups if group for name in self.theirs(group))
        return frozenset(name for name in names if self.files[name]["is_code"])

    def theirs(self, group: str) -> list[str]:
        """The user's files among them."""
        return [name for name in self.groups[group] if not name.startswith(OURS)]

    def states(self, group: str) -> set[tuple[str, str]]:
        return {(name, self.files[name]["digest"]) for name in self.groups.get(group, ())}

    def changed(self, base: Path, group: str) -> list[str]:
        """The group's files that are no longer what they were."""
        if group not in self.groups:
            return ["fairstream"]
        return [name for name in self.groups[group] if not self._holds(_path(base, name), name)]

    def require(self, base: Path, group: str) -> None:
        """Call it before a job's work, and again before its result is kept.

        Python reads our own files once, so they need no new check until more is imported.
        """
        modules = len(sys.modules)
        for name in self.groups[group]:
            if self._checked.get(name) == modules:
                continue
            if not self._holds(_path(base, name), name):
                raise FairstreamError(
                    f"the code has changed since this run began, in {Path(name).name}. "
                    "Run the study again."
                )
            if name.startswith(OURS):
                self._checked[name] = modules
        known = {_path(base, name) for name in self.theirs(group)}
        if unwatched := user_files.run_by(known) - known:
            raise FairstreamError(
                f"{min(unwatched)} is loaded only in some calls, so an edit of it could go "
                "unnoticed. Import it at the top of your file."
            )

    def _holds(self, path: Path, name: str) -> bool:
        state = self.files[name]
        with suppress(OSError):
            return (
                _mark(path) == state["mark"] or _digest(path, state["is_code"]) == state["digest"]
            )
        return False


def _name(base: Path, path: Path) -> str:
    if path.is_relative_to(PACKAGE):
        return OURS + path.relative_to(PACKAGE).as_posix()
    if path.is_relative_to(base):  # as it was typed, so that a link that is moved shows
        return path.relative_to(base).as_posix()
    return Path(os.path.relpath(path.parent.resolve() / path.name, base)).as_posix()


def _path(base: Path, name: str) -> Path:
    return PACKAGE / name.removeprefix(OURS) if name.startswith(OURS) else (base / name).resolve()


def _mark(path: Path) -> str:
    """Quick to find. While it stays, the digest does."""
    status = path.stat()
    if status.st_size > _QUICK_BYTES:
        return digest(status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return _digest(path, is_code=False)


def _digest(path: Path, is_code: bool) -> str:
    try:
        if is_code:
            return parsed(path).digest
    except (SyntaxError, ValueError):  # it will fail where it is imported
        pass
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
