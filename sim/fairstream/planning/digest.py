"""Digests of code that ignore comments, docstrings, layout and the version of Python."""

import ast
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from fairstream.values import digest

PACKAGE = Path(__file__).parents[1]


def code_digest(
    modules: Iterable[str], own_files: Iterable[Path] = (), without: tuple[str, ...] = ()
) -> str:
    """Of the modules and users' files, and of all that they import from here or from beside them.

    Imports of the packages in `without` are not followed.
    """
    waiting = [path for name in modules for path in _files(name, PACKAGE.parent)] + [*own_files]
    found: dict[Path, str] = {}
    while waiting:
        if (path := waiting.pop()) not in found:
            found[path], imported = _read(path)
            waiting += [file for name, file in imported if not name.startswith(without)]
    return digest(sorted((path.name, code) for path, code in found.items()))


def modules_in(package: str) -> list[str]:
    folder = PACKAGE.parent.joinpath(*package.split("."))
    paths = (path.relative_to(PACKAGE.parent).with_suffix("") for path in folder.rglob("*.py"))
    return [".".join(path.parts) for path in paths]


def _read(path: Path) -> tuple[str, list[tuple[str, Path]]]:
    return _parse(path, path.read_bytes())


@cache
def _parse(path: Path, source: bytes) -> tuple[str, list[tuple[str, Path]]]:
    """The file's digest, and the names and files that it imports."""
    imports: list[ast.Import | ast.ImportFrom] = []
    code = digest(_plain(ast.parse(source, path), imports))
    is_ours = path.is_relative_to(PACKAGE)
    files = []
    for name, level in _imported(imports):
        if name.partition(".")[0] != PACKAGE.name or level:
            # A user's import may resolve beside the file, or beside a folder that holds it.
            roots = [] if is_ours else path.parents[max(level - 1, 0) :][:3]
            files += [("", file) for root in roots for file in _files(name, root)]
        elif is_ours:
            files += [(name, file) for file in _files(name, PACKAGE.parent)]
        else:  # a user's file can reach any algorithm or rule by its name
            reachable = (
                modules_in(f"fairstream.{part}") for part in ("beamforming", "fairness", "link")
            )
            names = [name, *(each for modules in reachable for each in modules)]
            files += [("", file) for each in names for file in _files(each, PACKAGE.parent)]
    return code, files


def _imported(imports: list[ast.Import | ast.ImportFrom]) -> Iterator[tuple[str, int]]:
    for node in imports:
        for alias in node.names:
            if isinstance(node, ast.Import):
                yield alias.name, 0
            else:
                yield ".".join(filter(None, [node.module, alias.name])), node.level


def _files(name: str, root: Path) -> Iterator[Path]:
    """The files that importing the name runs."""
    for part in name.split("."):
        root /= part
        yield from (
            file for file in (root / "__init__.py", root.with_suffix(".py")) if file.is_file()
        )
        if not root.is_dir():
            return


def _plain(node: Any, imports: list) -> Any:
    """The tree as nested lists. Empty fields are left out, as newer Pythons add such fields."""
    if isinstance(node, list):
        return [_plain(item, imports) for item in node if not _is_inert(item)]
    if not isinstance(node, ast.AST):
        return repr(node.encode(errors="surrogatepass") if isinstance(node, str) else node)
    if isinstance(node, ast.Import | ast.ImportFrom):
        imports.append(node)
    if isinstance(node, ast.JoinedStr):  # Pythons differ in how they cut an f-string's text
        node = ast.JoinedStr([part for part in node.values if getattr(part, "value", 1) != ""])
    fields = (
        (name, _plain(value, imports)) for name, value in ast.iter_fields(node) if value is not None
    )
    return [type(node).__name__, *sorted(field for field in fields if field[1] != [])]


def _is_inert(node: Any) -> bool:
    """A docstring, or a block that only type checkers read."""
    if isinstance(node, ast.If):
        return (
            isinstance(node.test, ast.Name) and node.test.id == "TYPE_CHECKING" and not node.orelse
        )
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
