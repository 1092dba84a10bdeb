"""Integers that all lanes share: sizes, indices and the loops over them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from fairstream.lanes import code

# Loops that end at or below this are written out; longer ones stay loops, to bound the code.
UNROLLED = 6


def _arithmetic(instruction: str) -> Callable[[Index, Size], Index]:
    return lambda x, y: Index(code.value(f"{instruction} i64 {x}, {y}"))


@dataclass(frozen=True)
class Index:
    """An integer that is known only at run time. As a size, it is at most `bound`."""

    name: str
    bound: int | None = None

    def __str__(self) -> str:
        return self.name

    __add__ = __radd__ = _arithmetic("add")
    __mul__ = __rmul__ = _arithmetic("mul")
    __sub__ = _arithmetic("sub")
    __mod__ = _arithmetic("urem")
    __floordiv__ = _arithmetic("udiv")

    def __rsub__(self, other: int) -> Index:
        return Index(str(other)) - self

    def __rfloordiv__(self, other: int) -> Index:
        return Index(str(other)) // self


Size = int | Index


def less(x: Size, y: Size) -> str:
    return code.value(f"icmp slt i64 {x}, {y}")


def capacity(size: Size) -> int:
    bound = size if isinstance(size, int) else size.bound
    assert bound is not None, "storage needs a size with a bound"
    return bound


class Words:
    """64-bit integers in memory."""

    def __init__(self, pointer: str) -> None:
        self.pointer = pointer

    def __getitem__(self, position: Size) -> Index:
        return Index(code.value(f"load i64, ptr {self._address(position)}"))

    def __setitem__(self, position: Size, word: Size) -> None:
        code.do(f"store i64 {word}, ptr {self._address(position)}")

    def _address(self, position: Size) -> str:
        return code.value(f"getelementptr i64, ptr {self.pointer}, i64 {position}")


def size_at(sizes: Sequence[int], position: Size) -> Size:
    """`sizes[position]`, as a constant where it can be one."""
    if isinstance(position, int):
        return sizes[position]
    if len(set(sizes)) == 1:
        return sizes[0]
    table = Words(code.constant_table("i64", [str(size) for size in sizes]))
    return Index(table[position].name, max(sizes))


def each(stop: Size, start: Size = 0, *, unroll: bool = True) -> Iterator[Size]:
    """`range(start, stop)` for kernels.

    The body may run only once in Python, so a value that outlives a step belongs in an `Array`.
    """
    if unroll and isinstance(start, int) and isinstance(stop, int) and stop <= UNROLLED:
        yield from range(start, stop)
        return
    counter = Words(code.local("i64"))
    counter[0] = start
    with code.loop() as proceed_if:
        position = counter[0]
        proceed_if(less(position, stop))
        yield position
        counter[0] = position + 1
