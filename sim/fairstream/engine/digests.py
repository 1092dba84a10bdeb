"""Digests of code that ignore comments, layout, the wording of errors and the version of Python."""

import ast
import hashlib
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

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


PACKAGE = Path(__file__).parents[1]
_VERSION = Path(__file__).read_bytes()
_SAYING = ("warn", "refuse", "fault")  # calls whose text is only read by people
_IMPORTING = {
    *("importlib", "import_module", "__import__", "exec", "runpy", "run_path", "sys"),
    *("ctypes", "CDLL", "ctypeslib", "load_library"),
}


class Parsed(NamedTuple):
    digest: str
    imports: list[tuple[str, int]]  # each name, and how many dots precede it
    source: bytes

    @property
    def tree(self) -> ast.Module:
        return ast.parse(self.source)

    def mentions(self) -> set[str]:
        """The attributes that it uses, and the names that it imports."""
        attributes = {node.attr for node in ast.walk(self.tree) if isinstance(node, ast.Attribute)}
        return attributes | {name.rpartition(".")[2] for name, _ in self.imports}

    def imports_by_hand(self) -> bool:
        """Whether a function of it may load code that no import statement names."""
        functions = (node for node in ast.walk(self.tree) if isinstance(node, ast.FunctionDef))
        nodes = (node for function in functions for node in ast.walk(function))
        names = {getattr(node, "id", None) or getattr(node, "attr", None) for node in nodes}
        return bool(names & _IMPORTING)


def parsed(path: Path) -> Parsed:
    return _parse(path, path.read_bytes())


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
        pairs = zip_longest(node, node[1:])
        return [_plain(item, imports) for item, after in pairs if not _is_inert(item, after)]
    if not isinstance(node, ast.AST):
        return repr(node.encode(errors="surrogatepass") if isinstance(node, str) else node)
    if isinstance(node, ast.Import | ast.ImportFrom):
        imports.append(node)
    fields = (
        (name, _plain(x, imports)) for name, x in ast.iter_fields(_wordless(node)) if x is not None
    )
    return [type(node).__name__, *sorted(field for field in fields if field[1] != [])]


def _wordless(node: ast.AST) -> ast.AST:
    match node:
        case ast.Raise(exc=ast.Call(func=kind, args=given, keywords=named)):
            # Whatever is not text may be a result on its way to an `except`.
            return ast.Raise(ast.Call(kind, [x for x in given if not _is_text(x)], named))
        case ast.Assert(test=test):
            return ast.Assert(test)
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name)) if name in _SAYING:
            return ast.Call(node.func, [x for x in node.args if not _is_text(x)], node.keywords)
        case ast.JoinedStr(values=parts):  # Pythons differ in how they cut an f-string's text
            return ast.JoinedStr([part for part in parts if getattr(part, "value", 1) != ""])
    return node


def _is_inert(node: Any, after: Any) -> bool:
    """A docstring, a block that only type checkers read, or the text of an error that follows."""
    match node:
        case ast.If(test=ast.Name(id="TYPE_CHECKING"), orelse=[]) | ast.Expr(value=ast.Constant()):
            return True
        case ast.Assign(targets=[ast.Name()], value=value):
            return isinstance(after, ast.Raise) and _is_text(value)
    return False


def _is_text(node: ast.AST) -> bool:
    if isinstance(node, ast.BinOp):
        return _is_text(node.left) or _is_text(node.right)
    is_constant = isinstance(node, ast.Constant) and isinstance(node.value, str)
    return is_constant or isinstance(node, ast.JoinedStr)
