"""Run a function written for one trial on arrays of trials."""

from __future__ import annotations

import time
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from fairstream.lanes import code, driver
from fairstream.lanes.array import Array
from fairstream.lanes.code import VECTOR_BYTES
from fairstream.lanes.compiler import Compiled, compile_function
from fairstream.lanes.numbers import ALL, Mask
from fairstream.lanes.processor import WIDTH

# Python gets control back this often, so that Ctrl-C works.
_PASSES_PER_CALL = 4096
# For an array: whether it is complex, whether a trial has axes, and those after the first.
Layout = tuple[bool, bool, tuple[int, ...]] | None


def kernel(*updates: str) -> Callable[[Callable[..., Mask | None]], Kernel]:
    """Make a kernel that changes the arrays named in `updates`.

    Positional arguments are compile-time constants. Keyword arguments are floats, which
    arrive as `Real`, or arrays with a leading axis of trials, which arrive as `Array` without
    it. A function that returns a mask is repeated until the mask holds for the trial.

    >>> @kernel("x")
    ... def halve_until_below(x, limit):
    ...     x.set(x.value / 2)
    ...     return x.value < limit
    >>> x = np.array([3.0, 40.0])
    >>> halve_until_below(x=x, limit=1.0)
    >>> x
    array([0.75 , 0.625])
    """
    return lambda body: Kernel(body, updates)


class Kernel:
    compile_seconds = 0.0  # of all kernels, so that timings can leave it out

    def __init__(self, body: Callable[..., Mask | None], updates: tuple[str, ...]) -> None:
        self.body, self.updates = body, updates
        self.passes = 0  # of the last call
        self._compiled: dict[Hashable, tuple[Compiled, int]] = {}

    def __call__(
        self, *constants: Hashable, observe: Callable[[], None] | None = None, **arguments: Any
    ) -> None:
        """Run all trials. `observe` is called after each pass, with the arrays up to date."""
        layouts = tuple((name, _layout(value)) for name, value in arguments.items())
        if (constants, layouts) not in self._compiled:
            began = time.process_time()
            self._compiled[constants, layouts] = self._compile(constants, dict(layouts))
            Kernel.compile_seconds += time.process_time() - began
        run, heap_vectors = self._compiled[constants, layouts]

        trials = len(arguments[self.updates[0]])
        arrays = [self._doubles(name, value, trials) for name, value in arguments.items()]
        buffers = [_aligned(array.size // max(len(array), 1)) for array in arrays]
        heap = _aligned(heap_vectors)
        words = [trials, 0, 0, 0, 0, *[driver.FREE] * WIDTH]
        for (_, layout), array, lanes in zip(layouts, arrays, buffers, strict=True):
            entries, length = len(lanes) // WIDTH, array.shape[1]
            words += [array.ctypes.data, lanes.ctypes.data, entries * bool(layout), entries, length]
        control = np.array(words, np.int64)

        while control[driver.NEXT_TRIAL] < trials or control[driver.BUSY_LANES]:
            control[driver.PAUSE_AT] += 1 if observe else _PASSES_PER_CALL
            run(control.ctypes.data, heap.ctypes.data)
            if observe:
                observe()
        self.passes = int(control[driver.PASSES])

    def _doubles(self, name: str, value: Any, trials: int) -> np.ndarray:
        """The argument as contiguous doubles, with at least one axis within a trial."""
        if not isinstance(value, np.ndarray):
            return np.full((1, 1, 1), value, float)
        array = np.ascontiguousarray(value, complex if np.iscomplexobj(value) else float)
        assert len(array) == trials, f"{name} has {len(array)} trials, not {trials}"
        assert array is value or name not in self.updates, f"{name} cannot be updated in place"
        return array[..., None].view(float)

    def _compile(self, constants: tuple, layouts: dict[str, Layout]) -> tuple[Compiled, int]:
        with code.function() as function:
            slots = {name: driver.Slot.read(number) for number, name in enumerate(layouts)}

            def make_pass() -> Mask:
                arguments = {name: _argument(slots[name], layouts[name]) for name in layouts}
                done = self.body(*constants, **arguments)
                return ALL if done is None else done

            driver.drive([*slots.values()], [slots[name] for name in self.updates], make_pass)
        return compile_function(str(function)), function.heap_vectors


def _layout(value: Any) -> Layout:
    if not isinstance(value, np.ndarray):
        return None
    return np.iscomplexobj(value), value.ndim > 1, value.shape[2:]


def _argument(slot: driver.Slot, layout: Layout) -> Any:
    if layout is None:
        return Array(slot.lanes, ()).value
    is_complex, has_axes, inner = layout
    return Array(slot.lanes, (slot.length, *inner) if has_axes else (), is_complex)


def _aligned(vectors: int) -> np.ndarray:
    spare = np.zeros((vectors + 1) * WIDTH)
    skip = -spare.ctypes.data % VECTOR_BYTES // spare.itemsize
    return spare[skip : skip + vectors * WIDTH]
