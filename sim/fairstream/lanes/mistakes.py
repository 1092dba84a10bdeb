"""Mistakes in a kernel, and the line of its author that made them.

Python runs a block of `each`, `repeat` or `only_if` once, whether the machine runs it never or a
hundred times. So the block may not hand a Python variable on, nor jump out. Only the source shows
that at every size, so `check_callers` reads it.
"""

import ast
import linecache
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from inspect import CO_GENERATOR
from types import CodeType, FrameType
from typing import NamedTuple, NoReturn

Line = tuple[str, int]  # a file, and a line in it
Block = ast.For | ast.With
_SCOPES = (
    ast.FunctionDef | ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
)
_CHANGING = {"append", "extend", "insert", "pop", "remove"}  # a list
_FIRST = "iter", "value", "generators"  # evaluated before the fields that precede them


class KernelError(Exception):
    """A kernel asks for something that would give wrong numbers."""

    def __init__(self, problem: str, line: Line | None = None) -> None:
        file, number = line or authors_line()
        message = f"{file}:{number}: {problem}"
        if source := linecache.getline(file, number).strip():
            message += f"\n    {source}"
        super().__init__(message)


def is_authors(frame: FrameType) -> bool:
    return not frame.f_globals.get("__name__", "").startswith(("fairstream.lanes.", "contextlib"))


def authors_line() -> Line:
    frame = sys._getframe(1)
    while frame.f_back and not is_authors(frame):
        frame = frame.f_back
    return frame.f_code.co_filename, frame.f_lineno


def refusing(problem: str, error: type[Exception] = KernelError) -> Callable[..., NoReturn]:
    """A method that Python would otherwise answer by itself, and wrongly."""

    def refuse(*_: object, **__: object) -> NoReturn:
        raise error(problem)

    return refuse


class Access(NamedTuple):
    name: str
    is_write: bool
    line: int


def check_callers() -> None:
    """The statement that is entering a block, and those that it yields to."""
    frame: FrameType | None = sys._getframe(2)
    while frame:
        if is_authors(frame):
            _check(frame.f_code, frame.f_lineno)
        if not frame.f_code.co_flags & CO_GENERATOR and frame.f_code.co_name != "__enter__":
            return
        frame = frame.f_back


@cache
def _check(code: CodeType, line: int) -> None:
    file = code.co_filename
    path = [*_path_to(_tree("".join(linecache.getlines(file))), line)]
    block = path[-1] if path else None
    if not isinstance(block, Block):
        return
    forbidden: tuple[type[ast.stmt], ...] = ast.Return, ast.Break
    if isinstance(block, ast.With):
        forbidden += (ast.Continue,)
    if jump := next(_jumps(block.body, forbidden), None):
        problem = "cannot leave a block of each, repeat or only_if. Put the rest under only_if."
        raise KernelError(f"{type(jump).__name__.lower()} {problem}", (file, jump.lineno))
    if isinstance(block, ast.For) and ast.unparse(block.iter).startswith(("enumerate(", "zip(")):
        raise KernelError("enumerate and zip do not keep step with each. Use its index.")
    function = next((node for node in path[::-1] if isinstance(node, ast.FunctionDef)), block)
    inside = _accesses(block)
    written = {access.name for access in inside if access.is_write}
    after = (a for s in function.body for a in _accesses(s) if a.line > (block.end_lineno or 0))
    for accesses in inside, after:
        first: dict[str, Access] = {}
        for access in accesses:
            if access.name in written and not first.setdefault(access.name, access).is_write:
                raise KernelError(
                    f"{access.name} would carry a value out of a step of the block at line "
                    f"{block.lineno}, and Python cannot. Keep it in a variable() or Array.",
                    (file, access.line),
                )


@cache
def _tree(source: str) -> ast.AST:
    with suppress(SyntaxError):  # such as a notebook's magics
        return ast.parse(source)
    return ast.parse("")


def _path_to(node: ast.AST, line: int) -> Iterator[ast.stmt]:
    """The statements that hold the line, outermost first."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.stmt) and child.lineno <= line <= (child.end_lineno or 0):
            yield child
        elif not isinstance(child, ast.excepthandler | ast.match_case):
            continue
        yield from _path_to(child, line)


def _jumps(body: list, forbidden: tuple[type[ast.stmt], ...]) -> Iterator[ast.stmt]:
    for node in body:
        if isinstance(node, forbidden):
            yield node
        elif isinstance(node, ast.For | ast.While):
            yield from _jumps(node.body, (ast.Return,))  # an inner loop may leave itself
        elif not isinstance(node, ast.expr | ast.FunctionDef):
            yield from _jumps([*ast.iter_child_nodes(node)], forbidden)


@cache
def _accesses(node: ast.AST) -> list[Access]:
    """Of variables and their attributes, in the order of evaluation."""
    if isinstance(node, ast.Name):
        return [Access(node.id, isinstance(node.ctx, ast.Store), node.lineno)]
    children = []
    for name in sorted(node._fields, key=lambda name: name not in _FIRST):
        field = getattr(node, name)
        children += field if isinstance(field, list) else [field]
    found = [each for child in children if isinstance(child, ast.AST) for each in _accesses(child)]
    if isinstance(node, ast.AugAssign):
        return [access._replace(is_write=False) for access in _accesses(node.target)] + found
    if isinstance(node, _SCOPES):
        own = {access.name for access in found if access.is_write}
        return [access for access in found if access.name not in own]
    if isinstance(node, ast.arg):
        found.append(Access(node.arg, True, node.lineno))
    elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        owner, is_write = node.value.id, isinstance(node.ctx, ast.Store)
        found.append(Access(f"{owner}.{node.attr}", is_write, node.lineno))
        if node.attr in _CHANGING:
            found.append(Access(owner, True, node.lineno))
    return found
