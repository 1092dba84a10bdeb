"""Which of our files each kind of job depends on, found by following their imports."""

import inspect
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from fairstream.engine.digests import files_of, modules_in, parsed
from fairstream.engine.versions import visible_in
from fairstream.libraries import PACKAGE
from fairstream.plugins.record import Method

# These read, check or store, and compute no number. A channel file counts by its values.
_NOT_NUMERICAL = tuple(
    f"fairstream.{name}"
    for name in (
        *("errors", "libraries", "limits", "processes", "startup", "values", "checks"),
        *("plugins.by_path", "plugins.catalogue", "plugins.objects", "plugins.parameters"),
        *("plugins.reads", "plugins.record", "plugins.spec", "plugins.user_files"),
        *("channels.files", "storage.files", "storage.hdf5", "storage.measured", "storage.schema"),
        *("engine.checks", "engine.cost", "engine.estimates", "engine.identity", "engine.plan"),
        *("engine.timing", "solvers.work"),
    )
)
_REPORTING = ("report", "paper")


def of_inputs(methods: Iterable[Method]) -> set[Path]:
    return ours(["fairstream.storage.inputs"]) | _of_methods(methods)


def of_cell(algorithm: Method) -> set[Path]:
    """Only what a design depends on, so that kept designs outlive a change of anything else."""
    return ours(["fairstream.solvers.solve"]) | _of_methods([algorithm])


def of_part(module: str, methods: Iterable[Method]) -> set[Path]:
    return ours(["fairstream.engine.simulation", module]) | _of_methods(methods)


def of_tables() -> set[Path]:
    writers = "fairstream.engine.publish", "fairstream.storage.results_h5"
    return ours([*writers, *modules_in("fairstream.engine.parts")], skipped=())


def of_report() -> set[Path]:
    files = (path for name in _REPORTING for path in (PACKAGE / name).rglob("[!.]*"))
    data = {path for path in files if path.is_file() and not path.suffix.startswith(".py")}
    modules = (each for name in _REPORTING for each in modules_in(f"fairstream.{name}"))
    return ours(modules, skipped=()) | data


def forget() -> None:
    """Files may have changed since an earlier plan."""
    _module.cache_clear()


def is_ours(module: str) -> bool:
    return module.partition(".")[0] == PACKAGE.name


def ours(modules: Iterable[str], skipped: tuple[str, ...] = _NOT_NUMERICAL) -> set[Path]:
    """The modules, and all of ours that they import."""
    waiting, seen, found = list(modules), set(), set()
    while waiting:
        name = waiting.pop()
        if name in seen or name.startswith(skipped):
            continue
        seen.add(name)
        for path, imported in _module(name):
            if path not in found:
                found.add(path)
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
    own = []
    for path in files_of(last, PACKAGE.parent.joinpath(*package.split("."))):
        source = parsed(path)
        own.append((path, [x for x, _ in source.imports if is_ours(x)] if source else []))
    return outer + own


def _of_methods(methods: Iterable[Method]) -> set[Path]:
    """With the files of their `Path` parameters. What else a user's code reads is recorded."""
    found: set[Path] = set()
    for method in (member for each in methods for member in each.family()):
        parts = [method.function, method.solver] if method.is_built_in else [method.solver]
        homes = (inspect.getmodule(part) for part in parts)
        found |= ours(home.__name__ for home in homes if home and is_ours(home.__name__))
        if not method.is_built_in:  # once it is imported, `fs.linalg` is used unseen
            found |= ours(["fairstream.linalg"])
        for path in method.paths():
            found.update(_all_under(path))
    return found


def _all_under(path: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """By the names that a method finds them under, also behind links."""
    if path.is_file():
        yield path
    elif path.is_dir() and path.resolve() not in above:
        yield path
        for inner in visible_in(path):
            yield from _all_under(inner, (*above, path.resolve()))
