"""Lanes in memory, and the loops that accumulate in it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from fairstream.lanes import code
from fairstream.lanes.code import VECTOR
from fairstream.lanes.functions import maximum
from fairstream.lanes.index import Size, capacity, each
from fairstream.lanes.numbers import Complex, Mask, Real, as_complex, real, where

Term = Callable[[Size], Real]


@dataclass(frozen=True)
class Array:
    """A row-major array. A full index gives a number, a shorter one a part of the array."""

    pointer: str
    shape: tuple[Size, ...]
    is_complex: bool = False

    @classmethod
    def empty(cls, *shape: Size, is_complex: bool = False) -> Array:
        return cls(code.allocate(_vectors(shape, is_complex)), shape, is_complex)

    def __getitem__(self, position: Size | tuple[Size, ...]) -> Any:
        part = self._part(position)
        return part if part.shape else part.value

    def __setitem__(self, position: Size | tuple[Size, ...], number: Any) -> None:
        self._part(position).set(number)

    @property
    def value(self) -> Any:
        """The number in an array without axes."""
        parts = [Real(code.value(f"load {VECTOR}, ptr {at}")) for at in self._addresses()]
        return Complex(*parts) if self.is_complex else parts[0]

    def set(self, number: Any) -> None:
        parts = vars(as_complex(number)).values() if self.is_complex else [real(number)]
        for part, address in zip(parts, self._addresses(), strict=True):
            code.do(f"store {VECTOR} {part.name}, ptr {address}")

    def _addresses(self) -> list[str]:
        return [self.pointer, self._offset(1)] if self.is_complex else [self.pointer]

    def _offset(self, vectors: Size) -> str:
        return code.value(f"getelementptr inbounds {VECTOR}, ptr {self.pointer}, i64 {vectors}")

    def _part(self, position: Size | tuple[Size, ...]) -> Array:
        shape = self.shape
        offset: Size = 0
        for index in position if isinstance(position, tuple) else (position,):
            shape = shape[1:]
            offset += index * _vectors(shape, self.is_complex)
        return Array(self._offset(offset), shape, self.is_complex)


def _vectors(shape: tuple[Size, ...], is_complex: bool) -> int:
    return math.prod(map(capacity, shape)) * (1 + is_complex)


def variable(start: Complex | Real | float) -> Array:
    """One number that a loop can change."""
    cell = Array.empty(is_complex=isinstance(start, Complex))
    cell.set(start)
    return cell


def vector(size: Size, entry: Term) -> Array:
    result = Array.empty(size)
    for i in each(size):
        result[i] = entry(i)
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
def repeat(at_most: int) -> Iterator[Callable[[Mask], Mask]]:
    """A loop that goes on while some lane is in the mask given to the yielded function.

    The body must leave the other lanes as they are, or a trial would depend on its neighbours.
    """
    steps = variable(0)
    with code.loop() as proceed_if:

        def while_any(active: Mask) -> Mask:
            proceed_if((active & (steps.value < at_most)).any())
            return active

        yield while_any
        steps.set(steps.value + 1)
