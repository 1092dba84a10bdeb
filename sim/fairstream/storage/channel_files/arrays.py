"""Trials out of an array or a block matrix, without reading the others."""

from collections.abc import Callable, Iterator
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.storage.channel_files.axes import Axes
from fairstream.storage.channel_files.formats import decoding
from fairstream.storage.channel_files.layouts import Wanted, antennas, axes_of, shape_for
from fairstream.storage.channel_files.stored import Box, Shape, Stored, check_size, join_parts


class Arranged(NamedTuple):
    """A file's values as they are written, in our order of the axes."""

    trials: int
    mask: np.ndarray  # of one trial: false on padding
    read: Callable[[range], np.ndarray]  # gives an array of its own
    stride: int  # so many trials are decoded to get at one

    @classmethod
    def whole(cls, values: np.ndarray, mask: np.ndarray) -> "Arranged":
        return cls(len(values), mask, lambda at: values[at.start : at.stop].copy(), len(values))


def from_array(stored: Stored, wanted: Wanted, named: Axes | None) -> Arranged:
    if 0 in stored.shape:
        raise FairstreamError(f"the array is empty: its shape is {stored.shape}")
    axes, quantity, mask = axes_of(stored, wanted, named), wanted.quantity, wanted.mask
    shape, is_block = shape_for(stored, axes), bool(set(axes) & set(quantity.block))
    if is_block and mask is None:
        raise FairstreamError("a block matrix does not show its users. Give the system.")
    own = quantity.block if is_block else quantity.axes
    one = tuple(shape[axes.index(axis)] if axis in axes else 1 for axis in own)
    mask = np.ones(one, bool) if mask is None else mask
    order = sorted(range(len(axes)), key=lambda at: ("trial", *own, "part").index(axes[at]))
    counting = order[: axes.count("trial")]
    lengths = tuple(shape[at] for at in counting)
    check_size((*lengths, mask.size))

    def box_of_trials(box: Box) -> np.ndarray:
        parts = dict(zip(counting, box, strict=True))
        with decoding():
            values = stored.read(
                tuple(parts.get(at, slice(None)) for at in range(len(stored.shape)))
            )
        values = values.reshape(values.shape + shape[values.ndim :]).transpose(order)
        values = join_parts(values[..., 0], values[..., 1]) if "part" in axes else values
        return values.reshape(-1, *one)

    def read(trials: range) -> np.ndarray:
        values, done = np.empty((len(trials), *one), complex), 0
        for part in map(box_of_trials, _boxes(trials.start, trials.stop, lengths)):
            values[done : (done := done + len(part))] = part
        return _cut_blocks(values, mask) if is_block else values

    chunk = stored.chunk + shape[len(stored.chunk) :]
    spans = (chunk[at] * prod(lengths[n + 1 :]) for n, at in enumerate(counting) if chunk[at] > 1)
    return Arranged(prod(lengths), mask, read, max(spans, default=1))


def _boxes(start: int, stop: int, lengths: Shape) -> Iterator[Box]:
    """A range of trials that are spread over several axes, the last fastest, as slices of those."""
    inner = prod(lengths[1:])
    while start < stop:
        index, offset = divmod(start, inner)
        if whole := 0 if offset else (stop - start) // inner:
            yield (slice(index, index + whole), *(slice(None) for _ in lengths[1:]))[: len(lengths)]
        else:
            rest = _boxes(offset, min(stop - index * inner, inner), lengths[1:])
            yield from ((slice(index, index + 1), *box) for box in rest)
        start = (index + max(whole, 1)) * inner


def _cut_blocks(blocks: np.ndarray, mask: np.ndarray) -> np.ndarray:
    H = np.zeros((len(blocks), *mask.shape), complex)
    tops, lefts = (np.cumsum([0, *counts]) for counts in antennas(mask))
    for rx, tx in product(*map(range, mask.shape[:2])):
        block = blocks[:, tops[rx] : tops[rx + 1], lefts[tx] : lefts[tx + 1]]
        H[:, rx, tx, : block.shape[1], : block.shape[2]] = block
    return H
