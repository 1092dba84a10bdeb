"""Integers that all lanes share: sizes, indices and the loops over them."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

from fairstream.lanes import code
from fairstream.lanes.code import Flag, Scope, Value
from fairstream.lanes.mistakes import KernelError, authors_line, check_callers, refusing

# Loops that end at or below this are written out; longer ones stay loops, to bound the code.
UNROLLED = 6
_ANY = 2**62


def _arithmetic(python: Callable, emit: Callable[[Index, Index], Index]) -> tuple[Any, Any]:
    def operation(x: Size, y: Size) -> Index:
        if isinstance(y, Value) and not isinstance(y, Index):
            return NotImplemented
        x, y = as_index(x), as_index(y)
        return as_index(python(x.low, y.low)) if x.is_known and y.is_known else emit(x, y)

    return operation, lambda y, x: operation(x, y)


def _comparison(condition: str) -> Callable[[Index, Any], Any]:
    def compare(x: Index, y: Any) -> Any:
        if isinstance(y, Value) and not isinstance(y, Index):
            return NotImplemented
        return Flag(code.value(f"icmp {condition} i64 {x}, {as_index(y)}"))

    return compare


def _result(instruction: str, x: Index, y: Index, ends: Sequence[int], gaps: dict) -> Index:
    name = code.value(f"{instruction} i64 {x}, {y}")
    return Index(name, min(ends), max(ends), (instruction, x.key, y.key), gaps)


def _add(x: Index, y: Index) -> Index:
    gaps = {key: gap - b.high for a, b in ((x, y), (y, x)) for key, gap in a.gaps.items()}
    return _result("add", x, y, (x.low + y.low, x.high + y.high), gaps)


def _subtract(x: Index, y: Index) -> Index:
    gaps = {key: gap + y.low for key, gap in x.gaps.items()}
    return _result("sub", x, y, (x.low - y.high, x.high - y.low), gaps)


def _multiply(x: Index, y: Index) -> Index:
    return _result("mul", x, y, [a * b for a in (x.low, x.high) for b in (y.low, y.high)], {})


def _remainder(x: Index, y: Index) -> Index:
    """Like Python's, it is not negative."""
    if y.low < 1:
        code.require(y > 0, "an index can only be divided by a positive number")
    x = x if x.low >= 0 else _result("srem", x, y, (-y.high, y.high), {}) + y
    return _result("urem", x, y, (0, y.high - 1), {key: gap + 1 for key, gap in y.gaps.items()})


def _divide(x: Index, y: Index) -> Index:
    if x.low >= 0 and y.low > 0:
        return _result("udiv", x, y, (x.low // y.high, x.high // y.low), {})
    return _result("sdiv", x - x % y, y, (min(x.low, 0), max(x.high, 0)), {})


class Index(Value):
    """An integer that Python may not look at, even where a loop is written out and it could.

    So a kernel that works at one size works at all. What is known of it spares checks as it runs:
    it lies from `low` to `high`, and is at least `gaps[other.key]` below some others.
    """

    __slots__ = "gaps", "high", "is_known", "key", "low"

    def __init__(
        self,
        name: str,
        low: int = -_ANY,
        high: int = _ANY,
        key: Hashable = None,  # the same for the same formula, and for a known one its value
        gaps: dict[Hashable, int] | None = None,
    ) -> None:
        super().__init__(name)
        self.low, self.high, self.key = low, high, name if key is None else key
        self.is_known = type(key) is int
        self.gaps = {} if self.is_known else (gaps or {}) | {self.key: 0}

    __add__, __radd__ = _arithmetic(operator.add, _add)
    __sub__, __rsub__ = _arithmetic(operator.sub, _subtract)
    __mul__, __rmul__ = _arithmetic(operator.mul, _multiply)
    __mod__, __rmod__ = _arithmetic(operator.mod, _remainder)
    __floordiv__, __rfloordiv__ = _arithmetic(operator.floordiv, _divide)
    __lt__, __le__, __eq__ = _comparison("slt"), _comparison("sle"), _comparison("eq")
    __gt__, __ge__, __ne__ = _comparison("sgt"), _comparison("sge"), _comparison("ne")
    __bool__ = __index__ = __hash__ = refusing(
        "an index is known only as the kernel runs, so Python cannot use it. Use only_if(i != 0) "
        "to branch, each(i) to loop, real(i) to compute, and lookup or size_at for a table."
    )


Size = int | Index


def as_index(size: Size) -> Index:
    if isinstance(size, Index):
        size.name  # noqa: B018 (refuses one whose block has ended)
        return size
    if not hasattr(size, "__index__"):
        raise KernelError(f"expected an index or size, not {type(size).__name__}. See real(i).")
    number = int(size)
    return Index(str(number), number, number, number)


def known(size: Size) -> int | None:
    """For the language itself, which may write other code for a size that it knows."""
    if type(size) is int:
        return size
    index = size if type(size) is Index and size.scope.is_open else as_index(size)
    return index.low if index.is_known else None


def capacity(size: Size) -> int:
    return size if type(size) is int else as_index(size).high


def check_below(x: Size, y: Size, problem: str, by: int = 1) -> None:
    """0 ≤ x ≤ y − by. It costs nothing where that is certain. `problem` has a {} for each."""
    if type(y) is int and type(x) is Index and x.low >= 0 and x.high + by <= y and x.scope.is_open:
        return
    a, b = as_index(x), as_index(y)
    if a.low >= 0 and (a.high + by <= b.low or a.gaps.get(b.key, -1) >= by):
        return
    problem = problem.format(*map(size_text, (a, b)))
    if not isinstance(x, Index) and not isinstance(y, Index):
        raise KernelError(problem)
    code.require((a >= 0) & (a + by <= b), problem)


def check_index(position: Size, size: Size) -> None:
    check_below(position, size, "the index {} is outside an axis of length {}")


def check_same(x: Size, y: Size, problem: Callable[[], str]) -> None:
    if x is y:
        return
    a, b = as_index(x), as_index(y)
    if a.key == b.key:
        return
    if not isinstance(x, Index) and not isinstance(y, Index):
        raise KernelError(problem())
    code.require(a == b, problem())


def size_text(size: Size) -> str:
    index = as_index(size)
    if max(-index.low, index.high) >= _ANY:
        return "?"
    return str(index.low) if index.low == index.high else f"({index.low} to {index.high})"


class Integers:
    """64-bit integers in memory."""

    def __init__(self, pointer: str) -> None:
        self.pointer = pointer

    def __getitem__(self, position: Size) -> Index:
        return Index(code.value(f"load i64, ptr {self._address(position)}"))

    def __setitem__(self, position: Size, word: Size) -> None:
        code.do(f"store i64 {word}, ptr {self._address(position)}")

    def prefetch(self, position: Size) -> None:
        """A hint, which may point anywhere."""
        code.declare("declare void @llvm.prefetch.p0(ptr, i32, i32, i32)")
        code.do(f"call void @llvm.prefetch.p0(ptr {self._address(position)}, i32 0, i32 2, i32 1)")

    def _address(self, position: Size) -> str:
        return code.value(f"getelementptr i64, ptr {self.pointer}, i64 {position}")


def size_at(sizes: Sequence[int], position: Size) -> Size:
    """`sizes[position]`, as a constant where it can be one."""
    check_index(position, len(sizes))
    if not isinstance(position, Index):
        return sizes[position]
    if len(set(sizes)) == 1:
        return sizes[0]
    if position.is_known:
        return as_index(sizes[position.low % len(sizes)])  # one outside is never reached
    table = Integers(code.constant_table("i64", [str(size) for size in sizes]))
    return Index(table[position].name, min(sizes), max(sizes), (tuple(sizes), position.key))


def each(stop: Size, start: Size = 0, *, unroll: bool = True) -> Iterator[Size]:
    """`range(start, stop)` for kernels. A value that outlives a step belongs in an `Array`."""
    check_callers()
    function, first, last = code.current(), known(start), known(stop)
    unroll = unroll and function.unrolls
    try:
        if first is not None and last is not None and last <= (UNROLLED if unroll else 1):
            for number in range(first, last):
                step = Scope(function)
                yield Index(str(number), number, number, number)
                step.close()
            return
        start, stop, counter = as_index(start), as_index(stop), Integers(code.local("i64"))
        counter[0] = start
        with code.loop() as proceed_if:
            step, gaps = Scope(function), {key: gap + 1 for key, gap in stop.gaps.items()}
            position = Index(counter[0].name, start.low, stop.high - 1, gaps=gaps)
            proceed_if(position < stop)
            yield position
            counter[0] = position + 1
            step.close()
    except GeneratorExit:
        function.left_at = function.left_at or authors_line()
        raise
