"""The LLVM function that is being written.

A kernel is ordinary Python that runs once, at compile time. Its arithmetic computes nothing;
each operation appends one instruction here.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from fairstream.lanes.processor import WIDTH

VECTOR = f"<{WIDTH} x double>"
VECTOR_BYTES = 8 * WIDTH
# Locals up to this many vectors live on the stack, where LLVM can keep them in registers.
_STACK_VECTORS = 128


@dataclass
class Function:
    declarations: dict[str, None] = field(default_factory=dict)  # an ordered set
    locals: list[str] = field(default_factory=list)
    body: list[str] = field(default_factory=list)
    heap_vectors: int = 0
    names: int = 0

    def __str__(self) -> str:
        head = "define void @run(ptr %control, ptr noalias %heap) nounwind {"
        return "\n".join([*self.declarations, head, *self.locals, *self.body, "ret void", "}"])


_writing = threading.local()


@contextmanager
def function() -> Iterator[Function]:
    _writing.function = Function()
    try:
        yield _writing.function
    finally:
        del _writing.function


def fresh_name() -> str:
    _writing.function.names += 1
    return f"v{_writing.function.names}"


def do(instruction: str) -> None:
    _writing.function.body.append(instruction)


def value(instruction: str) -> str:
    """Append an instruction, and give the name of its result."""
    name = f"%{fresh_name()}"
    do(f"{name} = {instruction}")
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
    if vectors <= _STACK_VECTORS:
        return local(f"[{vectors} x {VECTOR}]")
    start = _writing.function.heap_vectors
    _writing.function.heap_vectors += vectors
    return value(f"getelementptr {VECTOR}, ptr %heap, i64 {start}")


@contextmanager
def only_if(flag: str) -> Iterator[None]:
    inside, after = fresh_name(), fresh_name()
    do(f"br i1 {flag}, label %{inside}, label %{after}\n{inside}:")
    yield
    do(f"br label %{after}\n{after}:")


@contextmanager
def loop() -> Iterator[Callable[[str], None]]:
    """Repeat the block. It is given a function that leaves the loop unless a flag is set."""
    top, after = fresh_name(), fresh_name()

    def proceed_if(flag: str) -> None:
        onward = fresh_name()
        do(f"br i1 {flag}, label %{onward}, label %{after}\n{onward}:")

    do(f"br label %{top}\n{top}:")
    yield proceed_if
    do(f"br label %{top}\n{after}:")
