"""Run a function written for one trial on arrays of trials."""

from __future__ import annotations

import time
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from fairstream.lanes import code, driver
from fairstream.lanes.array import Array, Memory
from fairstream.lanes.code import VECTOR_BYTES, Function
from fairstream.lanes.compiler import Compiled, compile_function
from fairstream.lanes.index import Index
from fairstream.lanes.mistakes import KernelError
from fairstream.lanes.numbers import ALL, Mask
from fairstream.lanes.processor import WIDTH
from fairstream.lanes.watch import WATCHED

# Python gets control back this often, so that Ctrl-C works.
_PASSES_PER_CALL = 4096
# For an array: whether it is complex, and the shape of a trial.
Layout = tuple[bool, tuple[int, ...]] | None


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
        self._compiled: dict[Hashable, tuple[Compiled, Function]] = {}

    def __call__(
        self, *constants: Hashable, observe: Callable[[], None] | None = None, **arguments: Any
    ) -> None:
        """Run all trials. `observe` is called after each pass, with the arrays up to date."""
        layouts = tuple((name, _layout(value)) for name, value in arguments.items())
        watch = WATCHED.get()
        if (key := (constants, layouts, bool(watch))) not in self._compiled:
            began = time.process_time()
            self._compiled[key] = self._compile(constants, dict(layouts), bool(watch))
            Kernel.compile_seconds += time.process_time() - began
        run, function = self._compiled[key]

        trials = len(arguments[self.updates[0]])
        arrays = [self._doubles(name, value, trials) for name, value in arguments.items()]
        buffers = [_aligned(array.size // max(len(array), 1)) for array in arrays]
        heap = _aligned(function.heap_vectors)
        words = [0, 0, trials, 0, 0, 0, 0, *[driver.FREE] * WIDTH]
        for (_, layout), array, lanes in zip(layouts, arrays, buffers, strict=True):
            entries, length = len(lanes) // WIDTH, array.shape[1]
            words += [array.ctypes.data, lanes.ctypes.data, entries * bool(layout), entries, length]
        control = np.array(words, np.int64)
        if watch:
            control[code.SHOW] = watch.receiver(function, control)

        while control[driver.NEXT_TRIAL] < trials or control[driver.BUSY_LANES]:
            control[driver.PAUSE_AT] += 1 if observe else _PASSES_PER_CALL
            run(control.ctypes.data, heap.ctypes.data)
            if control[code.FAULT]:
                raise KernelError(*function.faults[control[code.FAULT] - 1])
            if observe:
                observe()
        self.passes = int(control[driver.PASSES])

    def _doubles(self, name: str, value: Any, trials: int) -> np.ndarray:
        """The argument as contiguous doubles, with at least one axis within a trial."""
        if not isinstance(value, np.ndarray):
            return np.full((1, 1, 1), value, float)
        array = np.ascontiguousarray(value, complex if np.iscomplexobj(value) else float)
        if len(array) != trials:
            raise KernelError(f"{name} has {len(array)} trials, not {trials}")
        if name in self.updates and not (array is value and array.flags.writeable):
            raise KernelError(f"to be updated, {name} must be contiguous float64 or complex128")
        return array[..., None].view(float)

    def _compile(
        self, constants: tuple, layouts: dict[str, Layout], is_watched: bool
    ) -> tuple[Compiled, Function]:
        line = self.body.__code__.co_filename, self.body.__code__.co_firstlineno
        if not self.updates or not all(map(layouts.get, self.updates)):
            raise KernelError(f"a kernel updates arrays that it is given, not {self.updates}", line)
        with code.function() as function:
            function.shown = [] if is_watched else None
            slots = {name: driver.Slot.read(number) for number, name in enumerate(layouts)}

            def make_pass() -> Mask:
                arguments = {
                    name: self._argument(name, slots[name], layouts[name]) for name in slots
                }
                done = self.body(*constants, **arguments)
                if not (done is None or (isinstance(done, Mask) and done.scope.is_open)):
                    raise KernelError("a kernel returns nothing, or a mask made in no block", line)
                return ALL if done is None else done

            driver.drive([*slots.values()], [slots[name] for name in self.updates], make_pass)
        compiled = compile_function(str(function))
        function.body.clear()
        return compiled, function

    def _argument(self, name: str, slot: driver.Slot, layout: Layout) -> Any:
        if layout is None:
            return Array(slot.lanes, ()).value
        is_complex, shape = layout
        # The first length stays out of the instructions, so all lengths share one compilation.
        first = [Index(slot.length.name, length, length) for length in shape[:1]]
        memory = Memory(None if name in self.updates else name)
        return Array(slot.lanes, (*first, *shape[1:]), is_complex, memory)


def _layout(value: Any) -> Layout:
    return (np.iscomplexobj(value), value.shape[1:]) if isinstance(value, np.ndarray) else None


def _aligned(vectors: int) -> np.ndarray:
    spare = np.zeros((vectors + 1) * WIDTH)
    skip = -spare.ctypes.data % VECTOR_BYTES // spare.itemsize
    return spare[skip : skip + vectors * WIDTH]
