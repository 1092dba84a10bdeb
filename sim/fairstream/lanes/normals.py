"""NumPy's Gaussian numbers from SFC64, bit for bit, in a third of its time.

For 98.5% of its numbers, NumPy's ziggurat only multiplies one random word by its layer's width.
A loop of ours does that without a call or a branch on the sign, and hands every other number to
NumPy's own C function. The widths are asked of NumPy too. If a trial run differs, NumPy does all.
"""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module

import numpy as np

from fairstream.lanes import code
from fairstream.lanes.compiler import compile_function
from fairstream.lanes.index import Index, Size, Words, each

Fill = Callable[[np.random.Generator, np.ndarray, float], None]

_LAYERS, _SIZES = 256, 2**52
_MARGIN = 2**24  # far above the rounding of a bound
# Positions in the control block.
_COUNT, _GENERATOR, _FUNCTION, _SCALE, _WIDTHS = range(1, 6)
_BOUNDS = _WIDTHS + _LAYERS


def by_numpy(generator: np.random.Generator, out: np.ndarray, scale: float) -> None:
    generator.standard_normal(out=out)
    out *= scale


@cache
def fastest_fill() -> Fill:
    """Like `by_numpy`, for a generator on SFC64 and contiguous doubles."""
    with suppress(OSError, AttributeError, ImportError):
        ours, found = _compiled_fill(), np.empty((2, 2**14))
        for fill, out in zip((ours, by_numpy), found, strict=True):
            fill(np.random.Generator(np.random.SFC64(0)), out, 0.7)
        if np.array_equal(*found):
            return ours
    return by_numpy


def _compiled_fill() -> Fill:
    library = ctypes.CDLL(import_module("numpy.random._generator").__file__)
    function = ctypes.cast(library.random_standard_normal, ctypes.c_void_p).value
    widths = np.array([*_widths()])
    # A layer is wholly under the curve as far as the one above it reaches. The base has the tail.
    bounds = np.where(np.arange(_LAYERS) == 1, 0, np.roll(widths, 1) / widths * _SIZES - _MARGIN)
    head = np.array([0, 0, 0, function, 0], np.int64)
    words = np.concatenate([head, widths.view(np.int64), bounds.astype(np.int64)])
    with code.function() as text:
        _write_loop()
    run = compile_function(str(text))

    def fill(generator: np.random.Generator, out: np.ndarray, scale: float) -> None:
        control, bits = words.copy(), generator.bit_generator.ctypes.bit_generator
        control[_COUNT], control[_GENERATOR], control.view(float)[_SCALE] = (
            out.size,
            bits.value,
            scale,
        )
        run(control.ctypes.data, out.ctypes.data)

    return fill


def _widths() -> Iterator[float]:
    """What NumPy makes of a word of size 1 in each layer."""
    generator = np.random.Generator(bits := np.random.SFC64(0))
    for layer in range(_LAYERS):
        bits.state = bits.state | {
            "state": {"state": np.array([1 << 9 | layer, 0, 0, 0], np.uint64)}
        }
        yield generator.standard_normal()


def _write_loop() -> None:
    def operation(name: str, x: object, y: object) -> Index:
        return Index(code.value(f"{name} i64 {x}, {y}"))

    def cast(kind: str, word: Index) -> str:
        return code.value(f"{'inttoptr' if kind == 'ptr' else 'bitcast'} i64 {word} to {kind}")

    def store(i: Size, x: str, sign: Index | int) -> None:
        scaled = code.value(f"fmul double {x}, {cast('double', control[_SCALE])}")
        out[i] = operation("xor", code.value(f"bitcast double {scaled} to i64"), sign)

    def copy(source: Words, target: Words) -> None:
        for part in range(4):
            target[part] = source[part]

    control, out, state = Words("%control"), Words("%heap"), Words(code.local("[4 x i64]"))
    generator = cast("ptr", control[_GENERATOR])
    numpys_state = Words(cast("ptr", Words(generator)[0]))
    copy(numpys_state, state)
    for i in each(control[_COUNT]):
        a, b, c, counter = (state[part] for part in range(4))
        word = a + b + counter
        layer = operation("and", word, _LAYERS - 1)
        size = operation("and", operation("lshr", word, 9), _SIZES - 1)
        with code.only_if(is_usual := size < control[_BOUNDS + layer]):
            state[0], state[1] = operation("xor", b, operation("lshr", b, 11)), c * 9
            state[2] = operation("or", operation("shl", c, 24), operation("lshr", c, 40)) + word
            state[3], width = counter + 1, cast("double", control[_WIDTHS + layer])
            x = code.value(f"fmul double {code.value(f'sitofp i64 {size} to double')}, {width}")
            store(i, x, operation("shl", operation("lshr", word, 8), 63))
        with code.only_if(~is_usual):
            copy(state, numpys_state)
            store(
                i, code.value(f"call double {cast('ptr', control[_FUNCTION])}(ptr {generator})"), 0
            )
            copy(numpys_state, state)
    copy(state, numpys_state)
