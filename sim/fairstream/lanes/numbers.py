"""Numbers with one value per lane.

No operation carries a fast-math flag, so LLVM may not reorder the arithmetic, and a lane's
result never depends on its neighbours.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fairstream.lanes import code
from fairstream.lanes.code import VECTOR
from fairstream.lanes.processor import WIDTH

_FLAGS = f"<{WIDTH} x i1>"


def _logic(instruction: str) -> Callable[[Mask, Mask], Mask]:
    return lambda x, y: Mask(code.value(f"{instruction} {_FLAGS} {x.name}, {y.name}"))


@dataclass(frozen=True)
class Mask:
    """One truth value per lane."""

    name: str

    __and__ = _logic("and")
    __or__ = _logic("or")

    def __invert__(self) -> Mask:
        return _logic("xor")(self, ALL)

    def __bool__(self) -> bool:
        raise TypeError("lanes disagree: use where(), or only_if(mask.any())")

    def any(self) -> str:
        bits = code.value(f"bitcast {_FLAGS} {self.name} to i{WIDTH}")
        return code.value(f"icmp ne i{WIDTH} {bits}, 0")


ALL = Mask("splat (i1 true)")


def _binary(instruction: str, kind: Callable[[str], Any], swap: bool = False) -> Callable:
    def operation(x: Real, y: Real | float) -> Any:
        left, right = (real(y), x) if swap else (x, real(y))
        return kind(code.value(f"{instruction} {VECTOR} {left.name}, {right.name}"))

    return operation


def _arithmetic(instruction: str, swap: bool = False) -> Callable[[Real, Real | float], Real]:
    return _binary(instruction, lambda name: Real(name), swap)


def _comparison(condition: str) -> Callable[[Real, Real | float], Mask]:
    return _binary(f"fcmp {condition}", Mask)


@dataclass(frozen=True)
class Real:
    name: str

    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", swap=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", swap=True)
    # Like NumPy's, every comparison with a NaN is false.
    __lt__, __le__ = _comparison("olt"), _comparison("ole")
    __gt__, __ge__ = _comparison("ogt"), _comparison("oge")
    equals = _comparison("oeq")

    def __neg__(self) -> Real:
        return Real(code.value(f"fneg {VECTOR} {self.name}"))

    def __abs__(self) -> Real:
        return intrinsic("fabs", self)


@dataclass(frozen=True)
class Complex:
    re: Real
    im: Real

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.re - other.re, self.im - other.im)

    def __neg__(self) -> Complex:
        return Complex(-self.re, -self.im)

    def __mul__(self, other: Complex | Real | float) -> Complex:
        if not isinstance(other, Complex):
            return Complex(self.re * other, self.im * other)
        return Complex(
            fma(-self.im, other.im, self.re * other.re), fma(self.im, other.re, self.re * other.im)
        )

    def plus_product(self, x: Complex, y: Complex) -> Complex:
        """self + x y, in four fused multiply-adds."""
        return Complex(
            fma(-x.im, y.im, fma(x.re, y.re, self.re)), fma(x.im, y.re, fma(x.re, y.im, self.im))
        )

    def conj(self) -> Complex:
        return Complex(self.re, -self.im)

    def abs2(self) -> Real:
        return fma(self.im, self.im, self.re * self.re)


def literal(number: float) -> str:
    return "0x" + struct.pack(">d", number).hex()


def real(number: Real | float) -> Real:
    return number if isinstance(number, Real) else Real(f"splat (double {literal(number)})")


def as_complex(number: Complex | Real | float) -> Complex:
    return number if isinstance(number, Complex) else Complex(real(number), real(0))


def intrinsic(name: str, *arguments: Real | float) -> Real:
    function = f"{VECTOR} @llvm.{name}.v{WIDTH}f64"
    code.declare(f"declare {function}({', '.join([VECTOR] * len(arguments))})")
    operands = ", ".join(f"{VECTOR} {real(argument).name}" for argument in arguments)
    return Real(code.value(f"call {function}({operands})"))


def fma(x: Real | float, y: Real | float, z: Real | float) -> Real:
    return intrinsic("fmuladd", x, y, z)


def where(mask: Mask, yes: Any, no: Any) -> Any:
    if isinstance(yes, Complex) or isinstance(no, Complex):
        yes, no = as_complex(yes), as_complex(no)
        return Complex(where(mask, yes.re, no.re), where(mask, yes.im, no.im))
    choices = f"{VECTOR} {real(yes).name}, {VECTOR} {real(no).name}"
    return Real(code.value(f"select {_FLAGS} {mask.name}, {choices}"))
