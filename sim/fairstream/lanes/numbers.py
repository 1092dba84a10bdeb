"""Numbers with one value per lane.

No operation carries a fast-math flag, so LLVM may not reorder the arithmetic, and a lane's
result never depends on its neighbours.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from fairstream.lanes import code
from fairstream.lanes.code import FOREVER, VECTOR, Flag, Value
from fairstream.lanes.compiler import AVX512, WIDTH
from fairstream.lanes.index import Index
from fairstream.lanes.mistakes import KernelError, refusing

_FLAGS = f"<{WIDTH} x i1>"


_NO_BRANCH = refusing(
    "Python cannot branch on a value that differs from trial to trial. "
    "Write where(mask, yes, no), or `with only_if(mask.any()):` to skip work."
)


def _logic(instruction: str) -> Callable[[Mask, Mask | Flag], Mask]:
    return lambda x, y: Mask(code.value(f"{instruction} {_FLAGS} {x.name}, {as_mask(y).name}"))


class Mask(Value):
    """One truth value per lane."""

    __slots__ = ()
    __and__ = __rand__ = _logic("and")
    __or__ = __ror__ = _logic("or")
    __bool__ = _NO_BRANCH
    __eq__ = refusing("combine masks with &, | and ~")

    def __invert__(self) -> Mask:
        return _logic("xor")(self, ALL)

    def any(self) -> Flag:
        bits = code.value(f"bitcast {_FLAGS} {self.name} to i{WIDTH}")
        return Flag(code.value(f"icmp ne i{WIDTH} {bits}, 0"))


ALL = Mask("splat (i1 true)", FOREVER)


def as_mask(condition: Mask | Flag | bool) -> Mask:
    if isinstance(condition, Mask):
        return condition
    if not isinstance(condition, Flag | bool):
        raise KernelError(f"expected a comparison's mask, not {type(condition).__name__}")
    return Mask(everywhere("i1", code.as_flag(condition).name))


def everywhere(kind: str, scalar: str) -> str:
    vector = f"<{WIDTH} x {kind}>"
    first = code.value(f"insertelement {vector} poison, {kind} {scalar}, i64 0")
    zeros = f"<{WIDTH} x i32> zeroinitializer"
    return code.value(f"shufflevector {vector} {first}, {vector} poison, {zeros}")


def _binary(instruction: str, kind: Callable[[str], Any], swap: bool = False) -> Callable:
    def operation(x: Real, y: Real | float) -> Any:
        left, right = (real(y), x) if swap else (x, real(y))
        return kind(code.value(f"{instruction} {VECTOR} {left.name}, {right.name}"))

    return operation


def _arithmetic(instruction: str, swap: bool = False) -> Callable[[Real, Real | float], Real]:
    return _binary(instruction, lambda name: Real(name), swap)


def _comparison(condition: str) -> Callable[[Real, Real | float], Mask]:
    return _binary(f"fcmp {condition}", Mask)


class Real(Value):
    __slots__ = ()
    __bool__ = _NO_BRANCH
    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", swap=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", swap=True)
    # Like NumPy's, every comparison with a NaN is false but !=.
    __lt__, __le__ = _comparison("olt"), _comparison("ole")
    __gt__, __ge__ = _comparison("ogt"), _comparison("oge")
    equals = __eq__ = _comparison("oeq")  # type: ignore[assignment]
    __ne__ = _comparison("une")  # type: ignore[assignment]

    def __neg__(self) -> Real:
        return Real(code.value(f"fneg {VECTOR} {self.name}"))

    def __abs__(self) -> Real:
        return intrinsic("fabs", self)

    def conj(self) -> Real:
        return self


@dataclass(frozen=True, eq=False)
class Complex:
    re: Real
    im: Real

    __bool__ = _NO_BRANCH
    __eq__ = refusing("compare the parts of complex numbers, re and im, or their abs2()")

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

    def plus_product(self, x: Complex, y: Complex | Real) -> Complex:
        """self + x y, in fused multiply-adds."""
        if not isinstance(y, Complex):
            return Complex(fma(x.re, y, self.re), fma(x.im, y, self.im))
        return Complex(
            fma(-x.im, y.im, fma(x.re, y.re, self.re)), fma(x.im, y.re, fma(x.re, y.im, self.im))
        )

    def conj(self) -> Complex:
        return Complex(self.re, -self.im)

    def abs2(self) -> Real:
        return fma(self.im, self.im, self.re * self.re)


def literal(number: float) -> str:
    return "0x" + struct.pack(">d", number).hex()


def real(number: Real | Index | float) -> Real:
    if isinstance(number, Real):
        return number
    if isinstance(number, Index):
        return Real(everywhere("double", code.value(f"sitofp i64 {number} to double")))
    if isinstance(number, complex) or not hasattr(number, "__float__"):
        raise KernelError(
            f"expected a real number, not {type(number).__name__}. A variable's number is its "
            ".value, and in a product the complex factor comes first."
        )
    return Real(f"splat (double {literal(number)})", FOREVER)


def as_complex(number: Complex | Real | complex) -> Complex:
    if isinstance(number, complex):
        return Complex(real(number.real), real(number.imag))
    return number if isinstance(number, Complex) else Complex(real(number), real(0))


@cache
def _signature(name: str, arguments: int) -> tuple[str, str]:
    """An intrinsic's declaration, and a call with a {} for each operand."""
    function = f"{VECTOR} @llvm.{name}.v{WIDTH}f64"
    kinds, operands = (", ".join([each] * arguments) for each in (VECTOR, VECTOR + " {}"))
    return f"declare {function}({kinds})", f"call {function}({operands})"


def intrinsic(name: str, *arguments: Real | float) -> Real:
    declaration, call = _signature(name, len(arguments))
    code.declare(declaration)
    return Real(code.value(call.format(*[real(argument).name for argument in arguments])))


def fma(x: Real | float, y: Real | float, z: Real | float) -> Real:
    return intrinsic("fmuladd", x, y, z)


def where(mask: Mask | Flag | bool, yes: Any, no: Any) -> Any:
    mask = as_mask(mask)
    if isinstance(yes, Complex) or isinstance(no, Complex):
        yes, no = as_complex(yes), as_complex(no)
        return Complex(where(mask, yes.re, no.re), where(mask, yes.im, no.im))
    choices = f"{VECTOR} {real(yes).name}, {VECTOR} {real(no).name}"
    chosen = Real(code.value(f"select {_FLAGS} {mask.name}, {choices}"))
    # The fence keeps LLVM from making a masked store of this, which AMD's AVX2 does very slowly.
    return chosen if AVX512 or mask is ALL else intrinsic("arithmetic.fence", chosen)
