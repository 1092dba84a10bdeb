"""Digests of code that ignore comments, docstrings, layout and the version of Python."""

import ast
import hashlib
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any, NamedTuple

from fairstream.libraries import PACKAGE
from fairstream.startup import cache_folder
from fairstream.values import digest


def remembered(source: bytes, find: Callable[[], Any], version: bytes) -> Any:
    """`find()` as JSON, from the cache if a whole entry is there. `version` is that of `find`."""
    key = hashlib.sha256(version + sys.version.encode() + source).hexdigest()[:32]
    path = cache_folder() / "digests" / f"{key}.json"
    with suppress(OSError, ValueError, TypeError):
        check, content = json.loads(path.read_bytes())
        if check == digest(key, content):
            return content
    content = find()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps([digest(key, content), content]))
    return content


_VERSION = Path(__file__).read_bytes()


class Parsed(NamedTuple):
    digest: str
    imports: list[tuple[str, int]]  # each name, and how many dots precede it
    source: bytes

    def texts(self) -> set[str]:
        """With {} for an f-string's values. Without docstrings, and what runs only as a script."""
        return set(_texts(ast.parse(self.source)))


def parsed(path: Path) -> Parsed | None:
    """None if it is not valid Python, which shows where it is imported."""
    try:
        return _parse(path, path.read_bytes())
    except (SyntaxError, ValueError):
        return None


@cache
def _parse(path: Path, source: bytes) -> Parsed:
    def find() -> tuple[str, list]:
        imports: list[ast.Import | ast.ImportFrom] = []
        return digest(_plain(ast.parse(source, path), imports)), list(_imported(imports))

    code, imported = remembered(source, find, _VERSION)
    return Parsed(code, imported, source)


def files_of(name: str, root: Path) -> Iterator[Path]:
    """The files that importing the name from this folder runs."""
    for part in name.split("."):
        root /= part
        files = [root / "__init__.py"]
        files += [root.with_name(root.name + suffix) for suffix in (".py", *EXTENSION_SUFFIXES)]
        yield from (file for file in files if file.is_file())
        if not root.is_dir():
            return


def modules_in(package: str) -> list[str]:
    folder = PACKAGE.parent.joinpath(*package.split("."))
    paths = (path.relative_to(PACKAGE.parent).with_suffix("") for path in folder.rglob("*.py"))
    return sorted(".".join(path.parts) for path in paths)


def _imported(imports: list[ast.Import | ast.ImportFrom]) -> Iterator[tuple[str, int]]:
    for node in imports:
        for alias in node.names:
            if isinstance(node, ast.Import):
                yield alias.name, 0
            else:
                yield ".".join(filter(None, [node.module, alias.name])), node.level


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
    fields = ((name, _plain(x, imports)) for name, x in ast.iter_fields(node) if x is not None)
    return [type(node).__name__, *sorted(field for field in fields if field[1] != [])]


def _is_inert(node: Any) -> bool:
    """A docstring, or a block that only type checkers read."""
    match node:
        case ast.If(test=ast.Name(id="TYPE_CHECKING"), orelse=[]) | ast.Expr(value=ast.Constant()):
            return True
    return False


def _texts(node: ast.AST) -> Iterator[str]:
    match node:
        case ast.Constant(value=str(text)):
            yield text
        case ast.JoinedStr(values=parts):
            yield "".join(str(x.value) if isinstance(x, ast.Constant) else "{}" for x in parts)
            for part in parts:
                if isinstance(part, ast.FormattedValue):
                    yield from _texts(part.value)
        case ast.If(test=ast.Compare(left=ast.Name(id="__name__"), ops=[ast.Eq()]), orelse=[]):
            pass
        case _ if not _is_inert(node):
            for child in ast.iter_child_nodes(node):
                yield from _texts(child)
