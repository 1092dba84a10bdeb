"""The numbers and matrices of a user's formula, while it is being written out as a kernel.

They behave as NumPy's two-dimensional arrays do, and refuse whatever a kernel cannot do or an
author is unlikely to mean. Every size is a plain integer.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Any, Literal

import numpy as np

from fairstream.lanes.functions import lookup, magnitude, power, reciprocal
from fairstream.lanes.index import Size
from fairstream.lanes.matrix import Matrix
from fairstream.lanes.mistakes import refusing
from fairstream.lanes.numbers import Complex, Mask, Real, as_complex, real, where

Kind = Literal["complex", "real", "condition"]


class FormulaError(Exception):
    """Whoever catches it adds the author's line."""


# While a formula is traced: what takes the lanes in which a problem has occurred, and its text.
ON_PROBLEM: ContextVar[Callable[[Mask, str], None]] = ContextVar("on a formula's problem")


def forbid(lanes: Mask, problem: str) -> None:
    """For a mistake that only the values show. It is reported when the kernel has run."""
    ON_PROBLEM.get()(lanes, problem)


_refusing = partial(refusing, error=FormulaError)


def _sum(operation: Callable) -> Callable[[Any, Any], Traced]:
    def add(first: Any, second: Any) -> Traced:
        (x, y), kind = numbers(first, second)
        starts_a_sum = any(type(each) is int and each == 0 for each in (first, second))
        if (x.shape or (1, 1)) != (y.shape or (1, 1)) and not starts_a_sum:
            advice = "" if x.shape and y.shape else " Multiply the number by la.eye(n)."
            raise FormulaError(f"cannot add or subtract {x} and {y}.{advice}")
        convert = as_complex if kind == "complex" else real
        return entrywise(lambda a, b: operation(convert(a), convert(b)), kind, x, y)

    return add


def _multiply(first: Any, second: Any) -> Traced:
    (x, y), kind = numbers(first, second)
    if x.kind == "real":  # a complex factor comes first
        x, y = y, x
    return entrywise(operator.mul, kind, x, y)


def _divide(first: Any, second: Any) -> Traced:
    (x, y), kind = numbers(first, second)
    if kind == "real":
        return entrywise(operator.truediv, kind, x, y)
    if y.kind == "real":
        return _multiply(x, entrywise(lambda b: 1 / b, "real", y))
    return _multiply(x, entrywise(reciprocal, "complex", y))


def _matmul(first: Any, second: Any) -> Traced:
    (x, y), kind = numbers(first, second)
    if x.matrix.columns != y.matrix.rows:
        raise FormulaError(f"cannot multiply {x} by {y}")
    return Traced(x.matrix @ y.matrix, kind)


def _both_ways(operation: Callable[[Any, Any], Traced]) -> tuple[Callable, Callable]:
    return operation, lambda y, x: operation(x, y)


def _comparison(operation: Callable) -> Callable[[Any, Any], Traced]:
    return lambda x, y: entrywise(operation, "condition", require_real(x), require_real(traced(y)))


def _logic(operation: Callable) -> Callable[[Any, Any], Traced]:
    return lambda x, y: entrywise(operation, "condition", *map(require_condition, (x, traced(y))))


_NOT_NUMPY = "NumPy and math cannot work on a formula's values. Use fairstream.linalg."


class Traced:
    """A number, whose shape is (), or a matrix, which holds any kind as complex entries."""

    def __init__(self, content: Matrix | Complex | Real | Mask, kind: Kind = "complex") -> None:
        self.content: Any = content
        self.kind, self.shape = kind, tuple[int, ...]()
        if isinstance(content, Matrix):
            self.shape = int(content.rows), int(content.columns)
        elif not isinstance(content, Complex):
            self.kind = "real" if isinstance(content, Real) else "condition"

    def __repr__(self) -> str:
        return f"a {self.shape[0]}×{self.shape[1]} matrix" if self.shape else "a number"

    def at(self, i: Size, j: Size) -> Any:
        """An entry. A number, a row or a column repeats itself."""
        if not self.shape:
            return self.content
        entry = self.content.entry(i if self.shape[0] > 1 else 0, j if self.shape[1] > 1 else 0)
        if self.kind == "complex":
            return entry
        return entry.re if self.kind == "real" else entry.re > 0

    @property
    def matrix(self) -> Matrix:
        if not self.shape or self.kind == "condition":
            raise FormulaError(f"this needs a matrix, not {'a condition' if self.shape else self}")
        return self.content

    @property
    def square(self) -> Matrix:
        if self.matrix.rows != self.matrix.columns:
            raise FormulaError(f"this needs a square matrix, not {self}")
        return self.matrix

    @property
    def H(self) -> Traced:
        return Traced(self.matrix.H, self.kind)

    def __getitem__(self, position: Any) -> Traced:
        position = position if isinstance(position, tuple) else (position, slice(None))
        if len(position) != 2 or not all(isinstance(x, int | slice) for x in position):
            raise FormulaError("index a matrix by whole numbers or slices, as X[0, 1] or X[:, :2]")
        source = self.matrix
        try:
            rows, columns = (range(size)[x] for size, x in zip(self.shape, position, strict=True))
        except IndexError:
            raise FormulaError(f"{list(position)} is outside {self}") from None
        if isinstance(rows, int) and isinstance(columns, int):
            return Traced(self.at(rows, columns))
        rows, columns = (range(x, x + 1) if isinstance(x, int) else x for x in (rows, columns))
        if not rows or not columns:
            raise FormulaError(f"this slice of {self} is empty")

        def entry(i: Size, j: Size) -> Complex:
            return source.entry(rows.start + rows.step * i, columns.start + columns.step * j)

        return Traced(Matrix(len(rows), len(columns), entry).stored(), self.kind)

    __add__, __radd__ = _both_ways(_sum(operator.add))
    __sub__, __rsub__ = _both_ways(_sum(operator.sub))
    __mul__, __rmul__ = _both_ways(_multiply)
    __truediv__, __rtruediv__ = _both_ways(_divide)
    __matmul__, __rmatmul__ = _both_ways(_matmul)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)
    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)  # type: ignore[assignment]
    __and__, __or__ = _logic(operator.and_), _logic(operator.or_)

    def __neg__(self) -> Traced:
        return _multiply(self, -1)

    def __pos__(self) -> Traced:
        return self

    def __abs__(self) -> Traced:
        _, kind = numbers(self)
        return entrywise(magnitude if kind == "complex" else abs, "real", self)

    def __pow__(self, exponent: Any) -> Traced:
        if not isinstance(exponent, int) or abs(exponent) > 8:
            operands = require_real(self), require_real(traced(exponent))
            return entrywise(power, "real", *operands)
        result = traced(np.ones(self.shape))
        for _ in range(abs(exponent)):
            result = _multiply(result, self)
        return result if exponent >= 0 else _divide(1, result)

    def __rpow__(self, base: Any) -> Traced:
        return traced(base) ** self

    def __invert__(self) -> Traced:
        return entrywise(operator.invert, "condition", require_condition(self))

    __array_priority__ = 100  # so that NumPy leaves `array @ traced` and the like to this class
    __array__ = __array_function__ = __float__ = __complex__ = _refusing(_NOT_NUMPY)
    __bool__ = __index__ = _refusing(
        "a formula cannot branch or loop on a value, which differs from trial to trial. Use "
        "la.where(condition, yes, no), la.minimum or la.maximum."
    )
    __setitem__ = _refusing("a formula cannot assign to an entry. Build the whole matrix.")
    __iter__ = _refusing("a formula cannot loop over a matrix. Index it, as X[:, 0].")


def traced(value: Any) -> Traced:
    """Constants may be numbers or NumPy's matrices."""
    if isinstance(value, Traced):
        return value
    array = np.asarray(value)
    if array.dtype.kind not in "biufc" or array.ndim not in (0, 2):
        raise FormulaError(f"expected a number or a matrix, not {type(value).__name__}")
    kind: Kind = "complex" if array.dtype.kind == "c" else "real"
    if not array.ndim:
        return Traced(as_complex(complex(array)) if kind == "complex" else real(float(array)))
    parts, width = (array.real.ravel().tolist(), array.imag.ravel().tolist()), array.shape[1]

    def entry(i: Size, j: Size) -> Complex:
        return Complex(*(lookup(part, i * width + j) for part in parts))

    return Traced(Matrix(len(array), width, entry), kind)


def entrywise(function: Callable, kind: Kind, *values: Traced) -> Traced:
    try:
        shape = np.broadcast_shapes(*(value.shape for value in values))
    except ValueError:
        raise FormulaError(f"the shapes do not fit: {' and '.join(map(str, values))}") from None
    if not shape:
        return Traced(function(*(value.content for value in values)))

    def entry(i: Size, j: Size) -> Complex:
        result = function(*(value.at(i, j) for value in values))
        return as_complex(where(result, 1, 0) if kind == "condition" else result)

    return Traced(Matrix(shape[0], shape[1], entry).stored(), kind)


def require_real(value: Traced) -> Traced:
    if value.kind != "real":
        raise FormulaError("this needs real numbers. Take la.real or la.abs of a complex value.")
    return value


def require_condition(value: Traced) -> Traced:
    if value.kind != "condition":
        raise FormulaError("this needs a condition, such as x > 0")
    return value


def numbers(*values: Any) -> tuple[list[Traced], Kind]:
    """With the kind of what arithmetic makes of them."""
    found = [traced(value) for value in values]
    kinds = {value.kind for value in found}
    if "condition" in kinds:
        raise FormulaError("a condition is not a number. Use la.where(condition, yes, no).")
    return found, "complex" if "complex" in kinds else "real"
