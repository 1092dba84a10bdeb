"""Lanes in memory, and the loops that accumulate in it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from fairstream.lanes import code
from fairstream.lanes.code import VECTOR, Scope, Value
from fairstream.lanes.functions import maximum
from fairstream.lanes.index import Size, as_index, capacity, check_index, each, known
from fairstream.lanes.mistakes import KernelError, check_callers, refusing
from fairstream.lanes.numbers import ALL, Complex, Mask, Real, as_complex, real, where

Position = tuple[Size, ...]
Term = Callable[[Size], Real | float]


@dataclass
class Memory:
    """What the parts of one array share."""

    read_only_as: str | None = None  # the name of an argument that is not handed back
    assigning: tuple | None = None  # the matrix and entry whose new value is being computed


class Array(Value):
    """A row-major array. A full index gives a number, a shorter one a part of the array."""

    __slots__ = "is_complex", "memory", "place", "shape", "strides"
    __bool__ = __eq__ = __iter__ = refusing(
        "an array is not a number or a list. Read a variable's .value, or index within each()."
    )

    def __init__(
        self,
        pointer: str,
        shape: tuple[Size, ...],
        is_complex: bool = False,
        memory: Memory | None = None,
        place: tuple = (),  # which part of the memory this is
    ) -> None:
        super().__init__(pointer)
        self.shape, self.is_complex = shape, is_complex
        self.memory, self.place = memory or Memory(), place
        self.strides = [_vectors(shape[axis + 1 :], is_complex) for axis in range(len(shape))]

    @classmethod
    def empty(cls, *shape: Size, is_complex: bool = False) -> Array:
        return cls(code.allocate(_vectors(shape, is_complex)), shape, is_complex)

    @classmethod
    def lasting(cls, *shape: int) -> Array:
        """It keeps its values from pass to pass, also when a lane takes up another trial."""
        return cls(code.on_heap(_vectors(shape, False)), shape)

    def __getitem__(self, position: Size | Position) -> Any:
        position = self._checked(position)
        if len(position) == len(self.shape):
            return self.load(position)
        place = (*self.place, *(as_index(index).key for index in position))
        shape = self.shape[len(position) :]
        return Array(self._address(position), shape, self.is_complex, self.memory, place)

    def __setitem__(self, position: Size | Position, number: Any) -> None:
        self.store(self._checked(position), number)

    @property
    def value(self) -> Any:
        """The number in an array without axes."""
        return self.load(())

    def set(self, number: Any) -> None:
        self.store((), number)

    def assign(self, entry: Term, only: Mask = ALL) -> None:
        """Give each entry along the one axis a new value, in all lanes or in those of the mask."""
        for i in each(self.shape[0]):
            self[i] = entry(i) if only is ALL else where(only, entry(i), self[i])

    def reshaped(self, *shape: Size) -> Array:
        """The same memory, padding included, or its beginning."""
        if _vectors(shape, self.is_complex) > _vectors(self.shape, self.is_complex):
            raise KernelError(f"the array has fewer entries than the shape {shape}")
        return Array(self.name, shape, self.is_complex, self.memory, self.place)

    @property
    def flat(self) -> Array:
        return self.reshaped(_vectors(self.shape, False))

    def load(self, position: Position) -> Any:
        """From a position that is known to be inside."""
        parts = [Real(code.value(f"load {VECTOR}, ptr {at}")) for at in self._addresses(position)]
        return Complex(*parts) if self.is_complex else parts[0]

    def store(self, position: Position, number: Any) -> None:
        if name := self.memory.read_only_as:
            raise KernelError(f"this writes to {name}, so name it in @kernel(..., {name!r})")
        parts = vars(as_complex(number)).values() if self.is_complex else [real(number)]
        for part, address in zip(parts, self._addresses(position), strict=True):
            code.do(f"store {VECTOR} {part.name}, ptr {address}")

    def _checked(self, position: Size | Position) -> Position:
        position = position if isinstance(position, tuple) else (position,)
        if len(position) > len(self.shape):
            raise KernelError(f"{len(position)} indices for an array of {len(self.shape)} axes")
        for index, size in zip(position, self.shape, strict=False):
            check_index(index, size)
        return position

    def _addresses(self, position: Position) -> list[str]:
        if lacking := len(self.shape) - len(position):
            raise KernelError(f"this is not one number: it lacks {lacking} of its indices")
        address = self._address(position)
        return [address, _offset(address, 1)] if self.is_complex else [address]

    def _address(self, position: Position) -> str:
        """One step from the array's start: with a step for each axis, LLVM spills more."""
        pairs = [*zip(position, self.strides, strict=False)]
        offset: int | str = sum(stride * (known(index) or 0) for index, stride in pairs)
        for index, stride in pairs:
            if known(index) is None:
                offset = code.value(f"add i64 {code.value(f'mul i64 {index}, {stride}')}, {offset}")
        return _offset(self.name, offset) if offset else self.name


def _offset(address: str, vectors: int | str) -> str:
    return code.value(f"getelementptr inbounds {VECTOR}, ptr {address}, i64 {vectors}")


def _vectors(shape: tuple[Size, ...], is_complex: bool) -> int:
    entries = math.prod(map(capacity, shape))
    return 2 * entries if is_complex else entries


def variable(start: Complex | Real | float) -> Array:
    """One number that a loop can change."""
    cell = Array.empty(is_complex=isinstance(start, Complex))
    cell.set(start)
    return cell


def vector(size: Size, entry: Term) -> Array:
    result = Array.empty(size)
    result.assign(entry)
    return result


def fold(size: Size, step: Callable[[Any, Size], Any], start: Any) -> Any:
    """Apply `step(result, i)` for each `i` below `size`."""
    result = variable(start)
    for i in each(size):
        result.set(step(result.value, i))
    return result.value


def total(size: Size, term: Term) -> Real:
    # Adding to -0.0, unlike 0.0, changes nothing, so LLVM drops the first addition.
    return fold(size, lambda result, i: result + term(i), -0.0)


def largest(size: Size, term: Term) -> Real:
    """The largest of terms that are not negative."""
    return fold(size, lambda result, i: maximum(result, term(i)), 0.0)


def total_before(size: Size, keys: Array, i: Size, term: Term) -> Real:
    """The sum of the terms that precede entry `i` in the order of rising keys, ties by index."""
    result = variable(0.0)
    for j in each(i):
        result.set(result.value + where(keys[j] <= keys[i], term(j), 0))
    for j in each(size, start=i + 1):
        result.set(result.value + where(keys[j] < keys[i], term(j), 0))
    return result.value


@contextmanager
def repeat(at_most: Real | int) -> Iterator[Callable[[Mask], Mask]]:
    """A loop that goes on while some lane is in the mask given to the yielded function.

    The body must leave the other lanes as they are, or a trial would depend on its neighbours.
    """
    check_callers()
    steps = variable(0)
    with code.loop() as proceed_if:
        step, asked = Scope(code.current()), []

        def while_any(active: Mask) -> Mask:
            asked.append(active)
            proceed_if((active & (steps.value < at_most)).any())
            return active

        yield while_any
        if not asked:
            raise KernelError("this loop would never end: give its function a mask")
        steps.set(steps.value + 1)
        step.close()
