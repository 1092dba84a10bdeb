"""Which files each kind of job depends on: ours, users' code, and methods' data."""

import inspect
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from fairstream import _HOMES
from fairstream.errors import FairstreamError
from fairstream.methods import user_files
from fairstream.methods.libraries import is_library, local_builds
from fairstream.methods.record import Method
from fairstream.model.system import System
from fairstream.planning.digest import PACKAGE, files_of, modules_in, parsed

# These read, check or store, and compute no number. A channel file counts by its values.
_NOT_NUMERICAL = tuple(
    f"fairstream.{name}"
    for name in (
        *(
            "errors",
            "isolation",
            "limits",
            "values",
            "methods.by_path",
            "methods.libraries",
            "locking",
            "model.arguments",
        ),
        *("methods.catalogue", "methods.parameters", "methods.record", "methods.text"),
        *(
            "methods.user_files",
            "simulation.check",
            "storage.channel_files",
            "storage.files",
            "storage.hdf5",
        ),
    )
)
# What public functions can reach by a name, which no import shows.
_BY_NAME = {
    "beamform": ("beamforming", "fairness"),
    "equalize": ("fairness",),
    "bit_errors": ("link",),
    "draw": ("channels",),
}
_REPORTING = ("figures", "report", "paper")
Files = dict[Path, bool]  # whether each is code, and else data


def of_inputs(methods: Iterable[Method], system: System) -> Files:
    return _ours(("fairstream.simulation.sources",)) | _of_methods(methods, system)


def of_cell(algorithm: Method, system: System) -> Files:
    shared = _ours(("fairstream.simulation.shard",), unused=("fairstream.link",))
    return shared | _of_methods([algorithm], system)


def of_part(methods: Iterable[Method], system: System, counts_bits: bool) -> Files:
    link = _ours(("fairstream.link.transmission",)) if counts_bits else {}
    return link | _of_methods(methods, system)


def of_tables() -> Files:
    return _ours(("fairstream.results.publish", "fairstream.results.review"), skipped=())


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
        if (name := waiting.pop()) not in seen and not name.startswith(unused + skipped):
            seen.add(name)
            for path, imported in _module(name):
                found[path] = True
                waiting += imported
    return found


@cache
def _module(name: str) -> list[tuple[Path, list[str]]]:
    """The files that importing it runs, each with the names of ours that it imports."""
    if name == PACKAGE.name:
        return []
    package, _, last = name.rpartition(".")
    files = files_of(last, PACKAGE.parent.joinpath(*package.split(".")))
    own = [(path, [x for x, _ in parsed(path).imports if _is_ours(x)]) for path in files]
    return _module(package) + own


def _of_methods(methods: Iterable[Method], system: System) -> Files:
    found: Files = {}
    for method in (member for each in methods for member in each.family()):
        homes = (inspect.getmodule(part) for part in (method.function, method.form))
        found |= _ours(tuple(home.__name__ for home in homes if home and _is_ours(home.__name__)))
        found |= _users(method.file, method, system) if method.file else {}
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
        from fairstream.simulation.check import exercise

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
    for name, home in _HOMES.items():
        yield from [f"fairstream.{home}"] * (name in used and name != "check")
    for name, packages in _BY_NAME.items():
        for package in packages if inner or name in used else ():
            yield from modules_in(f"fairstream.{package}")


def _is_ours(name: str) -> bool:
    return name.partition(".")[0] == PACKAGE.name
