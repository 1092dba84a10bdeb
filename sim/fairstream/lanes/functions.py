"""Elementary functions of real lanes."""

import math
from typing import Any

from fairstream.lanes import code
from fairstream.lanes.code import VECTOR
from fairstream.lanes.index import Size
from fairstream.lanes.numbers import Mask, Real, fma, intrinsic, literal, real, where
from fairstream.lanes.processor import WIDTH

TINY = 1e-290
_INTEGERS = f"<{WIDTH} x i64>"


def sqrt(x: Real) -> Real:
    return intrinsic("sqrt", x)


def floor(x: Real) -> Real:
    return intrinsic("floor", x)


def maximum(x: Real, y: Real | float) -> Real:
    """The larger; NaN if `x` is."""
    return where(x < y, y, x)


def minimum(x: Real, y: Real | float) -> Real:
    """The smaller; NaN if `x` is."""
    return where(x > y, y, x)


def ratio(x: Real | float, y: Real) -> Real:
    """x / y, or 0 where `y` vanishes."""
    return where(abs(y) <= TINY, 0, x / y)


def is_finite(x: Real) -> Mask:
    return abs(x) < math.inf


def log2(x: Real) -> Real:
    """To about one rounding error. LLVM's own would call the C library once for each lane."""
    bits = code.value(f"bitcast {VECTOR} {x.name} to {_INTEGERS}")

    def with_exponent(instruction: str, operand: int, exponent: int) -> Real:
        part = code.value(f"{instruction} {_INTEGERS} {bits}, splat (i64 {operand})")
        word = code.value(f"or {_INTEGERS} {part}, splat (i64 {1023 + exponent << 52})")
        return Real(code.value(f"bitcast {_INTEGERS} {word} to {VECTOR}"))

    exponent = with_exponent("lshr", 52, 52) - (2**52 + 1023)
    mantissa = with_exponent("and", 2**52 - 1, 0)
    high = mantissa > math.sqrt(2)
    mantissa, exponent = where(high, mantissa * 0.5, mantissa), where(high, exponent + 1, exponent)
    z = (mantissa - 1) / (mantissa + 1)  # ln m = 2 atanh z, and |z| < 0.172
    square, series = z * z, real(0)
    for power in range(21, 0, -2):
        series = fma(series, square, 2 / math.log(2) / power)
    return where((x > 0) & is_finite(x), fma(series, z, exponent), math.nan)


def lookup(table: Any, position: Size) -> Real:
    """`table[position]` in every lane."""
    if isinstance(position, int):
        return real(table[position])
    start = code.constant_table("double", [literal(entry) for entry in table])
    address = code.value(f"getelementptr double, ptr {start}, i64 {position}")
    number = code.value(f"load double, ptr {address}")
    first = code.value(f"insertelement {VECTOR} poison, double {number}, i64 0")
    everywhere = f"<{WIDTH} x i32> zeroinitializer"
    return Real(code.value(f"shufflevector {VECTOR} {first}, {VECTOR} poison, {everywhere}"))
