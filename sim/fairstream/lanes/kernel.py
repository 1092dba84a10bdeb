"""Run a function written for one trial on arrays of trials.

The loop around every kernel fills the free lanes, makes a pass, and hands back finished trials.
All of its state is in the control block, so Python can leave the loop and enter it again.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairstream.lanes import code
from fairstream.lanes.array import Array, Memory
from fairstream.lanes.code import VECTOR_BYTES, Flag, Function
from fairstream.lanes.compiler import WIDTH, MachineCode, compile_function
from fairstream.lanes.index import Index, Integers, Size, each
from fairstream.lanes.mistakes import KernelError
from fairstream.lanes.numbers import ALL, Mask
from fairstream.lanes.watch import WATCH

# Python gets control back this often, so that Ctrl-C works.
_PASSES_PER_CALL = 4096
# For an array: whether it is complex, and the shape of a trial.
Layout = tuple[bool, tuple[int, ...]] | None
# Positions in the control block. From SLOTS on, each array has the fields of `Slot`.
TRIALS, NEXT_TRIAL, BUSY_LANES, PASSES, PAUSE_AT, LANE_TRIALS = range(code.SHOW + 1, code.SHOW + 7)
SLOTS = LANE_TRIALS + WIDTH
FREE = -1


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
        self._compiled: dict[Hashable, tuple[MachineCode, Function]] = {}

    def __call__(
        self, *constants: Hashable, observe: Callable[[], None] | None = None, **arguments: Any
    ) -> None:
        """Run all trials. `observe` is called after each pass, with the arrays up to date."""
        layouts = tuple((name, _layout(value)) for name, value in arguments.items())
        watch = WATCH.get()
        key = constants, layouts, bool(watch)
        if key not in self._compiled:
            began = time.process_time()
            self._compiled[key] = self._compile(constants, dict(layouts), bool(watch))
            Kernel.compile_seconds += time.process_time() - began
        run, function = self._compiled[key]

        trials = len(arguments[self.updates[0]])
        arrays = [self._doubles(name, value, trials) for name, value in arguments.items()]
        buffers = [_aligned(array.size // max(len(array), 1)) for array in arrays]
        heap = _aligned(function.heap_vectors)
        words = [0, 0, trials, 0, 0, 0, 0, *[FREE] * WIDTH]
        for (_, layout), array, lanes in zip(layouts, arrays, buffers, strict=True):
            entries, length = len(lanes) // WIDTH, array.shape[1]
            stride = entries if layout else 0  # a float is the same for every trial
            words += [array.ctypes.data, lanes.ctypes.data, stride, entries, length]
        control = np.array(words, np.int64)
        if watch:
            control[code.SHOW] = watch.receiver(function, control[LANE_TRIALS:SLOTS])

        while control[NEXT_TRIAL] < trials or control[BUSY_LANES]:
            control[PAUSE_AT] += 1 if observe else _PASSES_PER_CALL
            run(control.ctypes.data, heap.ctypes.data)
            if control[code.FAULT]:
                raise KernelError(*function.faults[control[code.FAULT] - 1])
            if observe:
                observe()
        self.passes = int(control[PASSES])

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
    ) -> tuple[MachineCode, Function]:
        line = self.body.__code__.co_filename, self.body.__code__.co_firstlineno
        if not self.updates or not all(map(layouts.get, self.updates)):
            raise KernelError(f"a kernel updates arrays that it is given, not {self.updates}", line)
        with code.function() as function:
            function.shown = [] if is_watched else None
            slots = {name: Slot.read(number) for number, name in enumerate(layouts)}

            def make_pass() -> Mask:
                arguments = {
                    name: self._argument(name, slots[name], layouts[name]) for name in slots
                }
                done = self.body(*constants, **arguments)
                if not (done is None or (isinstance(done, Mask) and done.scope.is_open)):
                    raise KernelError("a kernel returns nothing, or a mask made in no block", line)
                return ALL if done is None else done

            drive([*slots.values()], [slots[name] for name in self.updates], make_pass)
        compiled = compile_function(str(function))
        function.body.clear()
        return compiled, function

    def _argument(self, name: str, slot: Slot, layout: Layout) -> Any:
        if layout is None:
            return Array(slot.lanes, ()).value
        is_complex, shape = layout
        # The first length stays out of the instructions, so all lengths share one compilation.
        sizes: list[Size] = list(shape)
        if shape:
            sizes[0] = Index(slot.length.name, shape[0], shape[0])
        memory = Memory(None if name in self.updates else name)
        return Array(slot.lanes, tuple(sizes), is_complex, memory)


def _layout(value: Any) -> Layout:
    return (np.iscomplexobj(value), value.shape[1:]) if isinstance(value, np.ndarray) else None


def _aligned(vectors: int) -> np.ndarray:
    spare = np.zeros((vectors + 1) * WIDTH)
    skip = -spare.ctypes.data % VECTOR_BYTES // spare.itemsize
    return spare[skip : skip + vectors * WIDTH]


@dataclass(frozen=True)
class Slot:
    """One argument of a kernel."""

    data: str  # [trial, entry]
    lanes: str  # [entry, lane]
    stride: Index  # doubles from one trial to the next
    entries: Index
    length: Index  # of the first axis within a trial

    @classmethod
    def read(cls, number: int) -> Slot:
        data, lanes, *sizes = (Integers("%control")[SLOTS + 5 * number + i] for i in range(5))
        data_pointer, lane_pointer = (code.value(f"inttoptr i64 {x} to ptr") for x in (data, lanes))
        return cls(data_pointer, lane_pointer, *sizes)

    def copy(self, trial: Index, lane: Size, *, into_lane: bool) -> None:
        first, data, lanes = trial * self.stride, Integers(self.data), Integers(self.lanes)
        for entry in each(self.entries):
            in_data, in_lanes = first + entry, entry * WIDTH + lane
            if into_lane:
                lanes[in_lanes] = data[in_data]
            else:
                data[in_data] = lanes[in_lanes]

    def fill_all(self, first_trial: Index) -> None:
        """Whole vectors at a time, which visits the lanes' memory once and not for each lane."""
        kind, data = f"<{WIDTH} x i64>", Integers(self.data)
        *firsts, following = [(first_trial + lane) * self.stride for lane in range(WIDTH + 1)]
        for entry in each(self.entries):
            place = code.value(f"getelementptr {kind}, ptr {self.lanes}, i64 {entry}")
            code.do(
                f"store {kind} {_gathered([data[first + entry] for first in firsts])}, ptr {place}"
            )
            data.prefetch(following + entry * WIDTH)  # the next trials, to arrive during the pass


def _gathered(words: list[Index]) -> str:
    vector = "poison"
    for lane, word in enumerate(words):
        vector = code.value(f"insertelement <{WIDTH} x i64> {vector}, i64 {word}, i64 {lane}")
    return vector


def drive(slots: list[Slot], updated: list[Slot], make_pass: Callable[[], Mask]) -> None:
    """Write the loop around a kernel."""
    control = Integers("%control")
    with code.loop() as proceed_if:
        _fill(control, slots)
        proceed_if(control[BUSY_LANES] > 0)
        busy = _busy(control)
        with code.loop() as pass_again_if:
            done = make_pass() & busy
            control[PASSES] += 1
            in_time = control[PASSES] < control[PAUSE_AT]
            pass_again_if(~done.any() & in_time)
        _hand_back(control, updated, done, in_time)
        proceed_if(in_time)


def _busy(control: Integers) -> Mask:
    kind = f"<{WIDTH} x i64>"
    address = code.value(f"getelementptr i64, ptr {control.pointer}, i64 {LANE_TRIALS}")
    trials = code.value(f"load {kind}, ptr {address}, align 8")
    return Mask(code.value(f"icmp ne {kind} {trials}, splat (i64 {FREE})"))


def _fill(control: Integers, slots: list[Slot]) -> None:
    first = control[NEXT_TRIAL]
    with code.only_if((control[BUSY_LANES] == 0) & (first + WIDTH <= control[TRIALS])):
        for slot in slots:
            slot.fill_all(first)
        for lane in each(WIDTH):
            control[LANE_TRIALS + lane] = first + lane
        control[NEXT_TRIAL], control[BUSY_LANES] = first + WIDTH, WIDTH
    for lane in each(WIDTH):
        trial = control[NEXT_TRIAL]
        with (
            code.only_if(control[LANE_TRIALS + lane] < 0),
            code.only_if(trial < control[TRIALS]),
        ):
            for slot in slots:
                slot.copy(trial, lane, into_lane=True)
            control[LANE_TRIALS + lane] = trial
            control[NEXT_TRIAL] += 1
            control[BUSY_LANES] += 1


def _hand_back(control: Integers, slots: list[Slot], done: Mask, in_time: Flag) -> None:
    """Copy out the finished lanes, and at a pause the unfinished ones too, for an observer."""
    for lane in each(WIDTH):
        trial = control[LANE_TRIALS + lane]
        finished = Flag(code.value(f"extractelement <{WIDTH} x i1> {done}, i64 {lane}"))
        with code.only_if(finished | (~in_time & (trial != FREE))):
            for slot in slots:
                slot.copy(trial, lane, into_lane=False)
        with code.only_if(finished):
            control[LANE_TRIALS + lane] = FREE
            control[BUSY_LANES] -= 1
