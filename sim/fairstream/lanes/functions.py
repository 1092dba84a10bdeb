"""Elementary functions of real lanes."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

from fairstream.lanes import code
from fairstream.lanes.code import VECTOR
from fairstream.lanes.compiler import WIDTH
from fairstream.lanes.index import Size, check_index, known
from fairstream.lanes.numbers import (
    Complex,
    Mask,
    Real,
    everywhere,
    fma,
    intrinsic,
    literal,
    real,
    where,
)

TINY = 1e-290
_LN2 = Fraction("0.693147180559945309417232121458176568")
_BEYOND = 1100  # a power of two that overflows, and whose inverse vanishes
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


def size_of(z: Complex) -> Real:
    """Within √2 of the magnitude, and found without squares, which may overflow or vanish."""
    return abs(z.re) + abs(z.im)


def magnitude(z: Complex) -> Real:
    size = size_of(z)
    return where((size > TINY) & is_finite(size), size * sqrt((z * (1 / size)).abs2()), size)


def reciprocal(z: Complex) -> Complex:
    scale = 1 / size_of(z)
    scaled = z * scale
    return scaled.conj() * (scale / scaled.abs2())


def log(x: Real) -> Real:
    """The natural logarithm, with NumPy's values at 0 and at infinity."""
    return where(x == 0, -math.inf, where(x == math.inf, x, log2(x) * math.log(2)))


def log2(x: Real) -> Real:
    """To about one rounding error. LLVM's own would call the C library once for each lane."""
    mantissa, exponent = _split(x)
    z = (mantissa - 1) / (mantissa + 1)  # ln m = 2 atanh z, and |z| < 0.172
    series = _polynomial(z * z, [2 / math.log(2) / odd for odd in range(1, 22, 2)])
    return where((x > 0) & is_finite(x), fma(series, z, exponent), math.nan)


def exp2(x: Real) -> Real:
    """2ˣ, to about one rounding error."""
    x = minimum(maximum(x, -_BEYOND), _BEYOND)
    whole = floor(x + 0.5)
    terms = [float(_LN2**n / math.factorial(n)) for n in range(14)]
    result, half = _polynomial(x - whole, terms), floor(whole * 0.5)
    for exponent in half, whole - half:  # each within range, even if their sum is not
        biased = _bits(exponent + (2**52 + 1023))
        result *= _from_bits(code.value(f"shl {_INTEGERS} {biased}, splat (i64 52)"))
    return result


def power(x: Real | float, y: Real | float) -> Real:
    """xʸ as in NumPy. It calls the C library once for each lane."""
    return intrinsic("pow", x, y)


def _split(x: Real) -> tuple[Real, Real]:
    """x = m 2ᵉ, with m from √½ to √2."""
    is_subnormal = x < 2.0**-1022
    bits = _bits(where(is_subnormal, x * 2.0**64, x))

    def with_exponent(instruction: str, operand: int, exponent: int) -> Real:
        part = code.value(f"{instruction} {_INTEGERS} {bits}, splat (i64 {operand})")
        return _from_bits(code.value(f"or {_INTEGERS} {part}, splat (i64 {1023 + exponent << 52})"))

    exponent = with_exponent("lshr", 52, 52) - (where(is_subnormal, 64, 0) + (2**52 + 1023))
    mantissa = with_exponent("and", 2**52 - 1, 0)
    high = mantissa > math.sqrt(2)
    return where(high, mantissa * 0.5, mantissa), where(high, exponent + 1, exponent)


def _polynomial(x: Real, coefficients: list[float]) -> Real:
    result = real(0)
    for coefficient in reversed(coefficients):
        result = fma(result, x, coefficient)
    return result


def _bits(x: Real) -> str:
    return code.value(f"bitcast {VECTOR} {x.name} to {_INTEGERS}")


def _from_bits(bits: str) -> Real:
    return Real(code.value(f"bitcast {_INTEGERS} {bits} to {VECTOR}"))


def lookup(table: Any, position: Size) -> Real:
    """`table[position]` in every lane."""
    check_index(position, len(table))
    if (number := known(position)) is not None:
        return real(table[number % len(table)])  # one outside is never reached
    start = code.constant_table("double", [literal(entry) for entry in table])
    address = code.value(f"getelementptr double, ptr {start}, i64 {position}")
    return Real(everywhere("double", code.value(f"load double, ptr {address}")))
