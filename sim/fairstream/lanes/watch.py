"""See the values of one trial inside a kernel, for debugging."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np

from fairstream.lanes import code
from fairstream.lanes.array import Array, variable
from fairstream.lanes.code import Flag, Function
from fairstream.lanes.compiler import WIDTH
from fairstream.lanes.index import Integers, capacity
from fairstream.lanes.matrix import Matrix
from fairstream.lanes.numbers import Mask, where

_DOUBLES, _WORDS = ctypes.POINTER(ctypes.c_double), ctypes.POINTER(ctypes.c_int64)
_RECEIVER = ctypes.CFUNCTYPE(None, ctypes.c_int64, _DOUBLES, _WORDS)
Shown = list[tuple[str, np.ndarray]]


@dataclass
class Watch:
    trial: int
    shown: Shown = field(default_factory=list)
    _receivers: list[Any] = field(default_factory=list)  # machine code holds only their address

    def receiver(self, function: Function, lane_trials: np.ndarray) -> int:
        """The address of what a kernel calls at each `show`. It keeps `lane_trials` current."""

        def receive(number: int, doubles: Any, sizes: Any) -> None:
            label, shape, is_complex = (function.shown or [])[number]
            vectors = 2 * prod(shape) if is_complex else prod(shape)
            lanes = np.ctypeslib.as_array(doubles, (vectors, WIDTH))
            for lane in np.flatnonzero(lane_trials == self.trial):
                whole = lanes[:, lane].copy().view(complex if is_complex else float).reshape(shape)
                self.shown.append((label, whole[tuple(map(slice, sizes[: len(shape)]))]))

        self._receivers.append(_RECEIVER(receive))
        return ctypes.cast(self._receivers[-1], ctypes.c_void_p).value or 0


WATCH: ContextVar[Watch | None] = ContextVar("watched", default=None)


@contextmanager
def watching(trial: int = 0) -> Iterator[Shown]:
    """Collect what the block's kernels `show` for the trial at this place in their arrays.

    >>> from fairstream.lanes.kernel import kernel
    >>> @kernel("x")
    ... def square(x):
    ...     show("before", x)
    ...     x.set(x.value * x.value)
    >>> with watching(trial=1) as shown:
    ...     square(x=np.array([2.0, 3.0]))
    >>> print(*shown[0])
    before 3.0
    """
    watch = Watch(trial)
    token = WATCH.set(watch)
    try:
        yield watch.shown
    finally:
        WATCH.reset(token)


def show(label: str, value: Any) -> None:
    """Hand a number, mask, index, array or matrix to `watching`. Otherwise it writes no code."""
    if (shown := code.current().shown) is None:
        return
    if isinstance(value, Matrix):
        value = value.stored().array
    elif not isinstance(value, Array):
        value = variable(where(value, 1, 0) if isinstance(value, Mask | Flag) else value)
    sizes = Integers(code.local(f"[{len(value.shape)} x i64]"))
    for axis, size in enumerate(value.shape):
        sizes[axis] = size
    receiver = code.value(f"inttoptr i64 {Integers('%control')[code.SHOW]} to ptr")
    code.do(f"call void {receiver}(i64 {len(shown)}, ptr {value}, ptr {sizes.pointer})")
    shown.append((label, tuple(map(capacity, value.shape)), value.is_complex))
