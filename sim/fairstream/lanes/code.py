"""The LLVM function that is being written.

A kernel is ordinary Python that runs once, at compile time. Its arithmetic computes nothing;
each operation appends one instruction here.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from fairstream.lanes.compiler import WIDTH
from fairstream.lanes.mistakes import KernelError, Line, authors_line, check_callers, refusing

T = TypeVar("T")

VECTOR = f"<{WIDTH} x double>"
VECTOR_BYTES = 8 * WIDTH
# Locals up to this many vectors live on the stack, where LLVM can keep them in registers.
_STACK_VECTORS = 128


class Scope:
    """A step of a loop, or a block under a condition. What is made in it ends with it."""

    __slots__ = "function", "is_open", "outer"

    def __init__(self, function: Function) -> None:
        self.function, self.outer, self.is_open = function, function.scope, True
        function.scope = self

    def close(self) -> None:
        if self.function.scope is not self:
            raise KernelError("a loop over each() must run to its end", self.function.left_at)
        self.function.scope, self.is_open = self.outer, False


class Value:
    """The result of an instruction."""

    __slots__ = "_name", "scope"

    def __init__(self, name: str, scope: Scope | None = None) -> None:
        self._name, self.scope = name, scope or _writing.function.scope

    @property
    def name(self) -> str:
        if not self.scope.is_open:
            raise KernelError(
                "this uses a value from a step of each or repeat, or a block of only_if, that has "
                "ended. Keep it in a variable() or Array that is made before the block."
            )
        return self._name

    def __str__(self) -> str:
        return self.name


@dataclass
class Function:
    declarations: dict[str, None] = field(default_factory=dict)  # an ordered set
    locals: list[str] = field(default_factory=list)
    body: list[str] = field(default_factory=list)
    heap_vectors: int = 0
    names: int = 0
    unrolls: bool = True  # short loops. Without it, the text is much quicker to write
    scope: Any = None
    left_at: Line | None = None  # where a loop was abandoned
    faults: list[tuple[str, Line]] = field(default_factory=list)  # found as it runs
    shown: list[Any] | None = None  # what `show` was given, if a trial is being watched

    def __str__(self) -> str:
        # Unless told to, LLVM spills vectors across cache lines.
        aligned = f'alignstack({VECTOR_BYTES}) "stackrealign"'
        head = f"define void @run(ptr %control, ptr noalias %heap) nounwind {aligned} {{"
        return "\n".join([*self.declarations, head, *self.locals, *self.body, "ret void", "}"])


_writing = threading.local()
FOREVER = Scope(Function())  # of constants
FAULT, SHOW = range(2)  # the first words of the control block


@contextmanager
def function() -> Iterator[Function]:
    outer, _writing.function = getattr(_writing, "function", None), Function()
    try:
        scope = Scope(_writing.function)
        yield _writing.function
        scope.close()
    finally:
        _writing.function = outer


def current() -> Function:
    return _writing.function


def fresh_name() -> str:
    _writing.function.names += 1
    return f"v{_writing.function.names}"


def do(instruction: str) -> None:
    _writing.function.body.append(instruction)


def value(instruction: str) -> str:
    """Append an instruction, and give the name of its result."""
    function = _writing.function
    function.names += 1
    name = f"%v{function.names}"
    function.body.append(f"{name} = {instruction}")
    return name


def declare(declaration: str) -> None:
    _writing.function.declarations[declaration] = None


def constant_table(kind: str, entries: list[str]) -> str:
    name = f"@{fresh_name()}"
    items = ", ".join(f"{kind} {entry}" for entry in entries)
    declare(f"{name} = private constant [{len(entries)} x {kind}] [{items}]")
    return name


def local(kind: str) -> str:
    name = f"%{fresh_name()}"
    _writing.function.locals.append(f"{name} = alloca {kind}, align {VECTOR_BYTES}")
    return name


def allocate(vectors: int) -> str:
    return local(f"[{vectors} x {VECTOR}]") if vectors <= _STACK_VECTORS else on_heap(vectors)


def on_heap(vectors: int) -> str:
    start = _writing.function.heap_vectors
    _writing.function.heap_vectors += vectors
    return value(f"getelementptr {VECTOR}, ptr %heap, i64 {start}")


def require(flag: Flag, problem: str) -> None:
    """Where only the running kernel can tell, it stops and leaves the problem's number."""
    faults, onward, fault = _writing.function.faults, fresh_name(), fresh_name()
    faults.append((problem, authors_line()))
    do(f"br i1 {flag}, label %{onward}, label %{fault}\n{fault}:")
    do(f"store i64 {len(faults)}, ptr %control\nret void\n{onward}:")


def _logic(instruction: str) -> Callable[[Flag, Flag], Flag]:
    def operation(x: Flag, y: Flag) -> Flag:
        is_shared = isinstance(y, Flag)
        return Flag(value(f"{instruction} i1 {x}, {y}")) if is_shared else NotImplemented

    return operation


class Flag(Value):
    """A truth value that all lanes share."""

    __slots__ = ()
    __and__, __or__ = _logic("and"), _logic("or")
    __bool__ = __eq__ = refusing(
        "Python cannot branch on what is known only as the kernel runs. "
        "Write `with only_if(condition):` or where(condition, yes, no)."
    )

    def __invert__(self) -> Flag:
        return Flag(value(f"xor i1 {self}, true"))


def as_flag(flag: Flag | bool) -> Flag:
    if isinstance(flag, bool):
        return Flag(str(flag).lower())
    if not isinstance(flag, Flag):
        raise KernelError("expected a condition that all lanes share, such as mask.any() or i < j")
    return flag


@contextmanager
def only_if(flag: Flag | bool) -> Iterator[None]:
    check_callers()
    inside, after = fresh_name(), fresh_name()
    do(f"br i1 {as_flag(flag)}, label %{inside}, label %{after}\n{inside}:")
    scope = Scope(_writing.function)
    yield
    scope.close()
    do(f"br label %{after}\n{after}:")


@contextmanager
def loop() -> Iterator[Callable[[Flag], None]]:
    """Repeat the block. It is given a function that leaves the loop unless a flag is set."""
    top, after = fresh_name(), fresh_name()

    def proceed_if(flag: Flag) -> None:
        onward = fresh_name()
        do(f"br i1 {flag}, label %{onward}, label %{after}\n{onward}:")

    do(f"br label %{top}\n{top}:")
    yield proceed_if
    do(f"br label %{top}\n{after}:")


class cached(Generic[T]):
    """`cached_property` for kernels: made again if the block that first asked for it has ended."""

    def __init__(self, make: Callable[[Any], T]) -> None:
        self.make, self.key, self.__doc__ = make, f"{make.__name__} cached", make.__doc__

    def __get__(self, owner: Any, _: type | None = None) -> T:
        if owner is None:
            return self  # type: ignore[return-value]
        held = vars(owner)
        if self.key not in held or not held[self.key][0].is_open:
            held[self.key] = current().scope, self.make(owner)
        return held[self.key][1]

    @staticmethod
    def forget(owner: Any, *names: str) -> None:
        for name in names:
            vars(owner).pop(f"{name} cached", None)
