"""Trials out of an array, a block matrix, numbered variables or MATLAB's cell array."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from fairstream.channels.files.layouts import (
    CHANNELS,
    COUNTING,
    Axes,
    Wanted,
    antennas,
    axes_of,
    mask_of,
    quoted,
    shape_for,
    with_trial,
)
from fairstream.channels.files.variables import (
    Box,
    FileArray,
    Shape,
    Variable,
    check_size,
    choose,
    decoding,
    join_parts,
    numbered,
    placeholders,
)
from fairstream.errors import FairstreamError

_INNER = ("trial", "N", "M")


class Arranged(NamedTuple):
    """A file's values as they are written, in our order of the axes.

    Here every channel counts as a trial. Those that belong together stand side by side.
    """

    trials: int
    mask: np.ndarray  # of one trial: false on padding
    read: Callable[[range], np.ndarray]  # gives an array of its own
    stride: int  # so many trials are decoded to get at one
    samples: int = 1  # so many belong together
    trial_axis: int | None = 0  # in the file: the first, the last (-1), or neither

    @classmethod
    def whole(cls, values: np.ndarray, mask: np.ndarray) -> "Arranged":
        return cls(len(values), mask, lambda at: values[at.start : at.stop].copy(), len(values))


def _trial_axis(axes: Axes) -> int | None:
    axes = tuple(axis for axis in with_trial(axes) if axis not in ("part", "sample"))
    return {axes[-1]: -1, axes[0]: 0}.get("trial")


def from_array(array: FileArray, wanted: Wanted, named: Axes | None) -> Arranged:
    if 0 in array.shape:
        raise FairstreamError(f"the array is empty: its shape is {array.shape}")
    axes, quantity, mask = axes_of(array, wanted, named), wanted.quantity, wanted.mask
    shape, own = shape_for(array, axes), quantity.of(axes)
    is_block = own == quantity.block
    if is_block and mask is None:
        raise FairstreamError("a block matrix does not show its users. Give the system.")
    one = tuple(shape[axes.index(axis)] if axis in axes else 1 for axis in own)
    mask = np.ones(one, bool) if mask is None else mask
    order = sorted(range(len(axes)), key=lambda at: (*COUNTING, *own, "part").index(axes[at]))
    counting = [at for at in order if axes[at] in COUNTING]
    lengths = tuple(shape[at] for at in counting)
    check_size((*lengths, mask.size))

    def box_of_trials(box: Box) -> np.ndarray:
        parts = dict(zip(counting, box, strict=True))
        with decoding():
            values = array.read(tuple(parts.get(at, slice(None)) for at in range(len(array.shape))))
        values = values.reshape(values.shape + shape[values.ndim :]).transpose(order)
        values = join_parts(values[..., 0], values[..., 1]) if "part" in axes else values
        return values.reshape(-1, *one)

    def read(trials: range) -> np.ndarray:
        values, done = np.empty((len(trials), *one), complex), 0
        for part in map(box_of_trials, _boxes(trials.start, trials.stop, lengths)):
            values[done : done + len(part)] = part
            done += len(part)
        return _cut_blocks(values, mask) if is_block else values

    chunk = array.chunk + shape[len(array.chunk) :]
    spans = (chunk[at] * prod(lengths[n + 1 :]) for n, at in enumerate(counting) if chunk[at] > 1)
    samples = prod(shape[at] for at in counting if axes[at] == "sample")
    return Arranged(prod(lengths), mask, read, max(spans, default=1), samples, _trial_axis(axes))


def _boxes(start: int, stop: int, lengths: Shape) -> Iterator[Box]:
    """A range of trials that are spread over several axes, the last fastest, as slices of those."""
    inner = prod(lengths[1:])
    while start < stop:
        index, offset = divmod(start, inner)
        whole = 0 if offset else (stop - start) // inner
        if whole:
            yield (slice(index, index + whole), *(slice(None) for _ in lengths[1:]))[: len(lengths)]
        else:
            rest = _boxes(offset, min(stop - index * inner, inner), lengths[1:])
            yield from ((slice(index, index + 1), *box) for box in rest)
        start = (index + max(whole, 1)) * inner


def _cut_blocks(blocks: np.ndarray, mask: np.ndarray) -> np.ndarray:
    rows, columns = antennas(mask)
    H = np.zeros((len(blocks), len(rows), len(columns), *mask.shape[-2:]), complex)
    tops, lefts = (np.cumsum([0, *counts]) for counts in (rows, columns))
    for rx, tx in product(*map(range, H.shape[1:3])):
        block = blocks[:, tops[rx] : tops[rx + 1], lefts[tx] : lefts[tx + 1]]
        H[:, rx, tx, : block.shape[1], : block.shape[2]] = block
    return H.reshape(len(blocks), *mask.shape)


def from_numbered(
    found: dict[str, Variable], pattern: str | Sequence[str], wanted: Wanted, named: Axes | None
) -> Arranged:
    """From a variable for each user, transmitter or link, as `H<rx>` and `H<rx>_<tx>` name them."""
    quantity, mask, outer = wanted.quantity, wanted.mask, placeholders(pattern)
    if mask is None:
        raise FairstreamError(f"to read the variables {pattern}, give the system")
    allowed = quantity.axes[:-2]
    if not set(outer) <= set(allowed) or len(set(outer)) < len(outer):
        choices = " and ".join(f"<{axis}>" for axis in allowed)
        raise FairstreamError(f"variable may hold {choices}, at most once, unlike {pattern}")
    if named and not set(named) <= {*COUNTING, "part", *quantity.without(outer).axes}:
        own = quoted(("trial", *quantity.without(outer).axes))
        raise FairstreamError(f"with {pattern}, axes names those of one variable, such as {own}")
    counts = [mask.shape[quantity.axes.index(axis)] for axis in outer]
    parts = []
    for index, name in numbered(found, pattern, counts, quantity.symbol).items():
        try:
            array = choose(found, name, quantity.symbol)
            parts.append(_part(array, wanted, dict(zip(outer, index, strict=True)), named))
        except FairstreamError as error:
            raise FairstreamError(f"{name}: {error}") from None
    lengths = sorted({part.trials for _, part in parts})
    if len(lengths) > 1:
        raise FairstreamError(
            f"the variables {pattern} have from {lengths[0]:,} to {lengths[-1]:,} trials. "
            "Give each the same number."
        )
    if len({part.samples for _, part in parts}) > 1:
        raise FairstreamError(f"the variables {pattern} must have equally many samples")
    check_size((lengths[0], mask.size))

    def read(trials: range) -> np.ndarray:
        values = np.zeros((len(trials), *mask.shape), complex)
        for box, part in parts:
            values[:, *box] = part.read(trials).reshape(len(trials), *mask[box].shape)
        return values

    return parts[0][1]._replace(mask=mask, read=read, stride=max(x.stride for _, x in parts))


def _part(
    array: FileArray, whole: Wanted, position: dict[str, int], named: Axes | None
) -> tuple[Box, Arranged]:
    """One variable's place within a trial, and its values. It has its own users' sizes."""
    assert whole.mask is not None
    if array.has_cells:
        raise FairstreamError("expected an array, not a cell array")
    axes = whole.quantity.axes
    users = [slice(position[x], position[x] + 1) if x in position else slice(None) for x in axes]
    *_, rows, columns = whole.mask[*users].nonzero()
    box = (*users[:-2], slice(rows.max() + 1), slice(columns.max() + 1))
    mask, dropped = whole.mask[box], set(position)
    if not named and len(array.shape) < 4:  # a lone transmitter or user needs no axis
        dropped |= {axis for axis, size in zip(axes[:-2], mask.shape, strict=False) if size == 1}
    mask = mask.squeeze(tuple(axes.index(axis) for axis in dropped))
    return box, from_array(
        array, Wanted(whole.quantity.without(dropped), whole.system, mask), named
    )


def from_cells(cells: np.ndarray, wanted: Wanted, axes: Axes | None) -> Arranged:
    """Each cell has one link, or else all cells are alike and join to one array."""
    is_list = sum(length > 1 for length in cells.shape) <= 1
    if wanted.quantity is not CHANNELS:
        has_links = False
    elif axes:
        has_links = {"rx", "tx"} <= set(axes[: max(cells.ndim, 2)]) and "sample" not in axes
    else:
        has_links = not is_list or wanted.mask is None or cells.size in wanted.mask.shape[:2]
    if has_links:
        return _from_links(cells, wanted.mask, axes)
    cells = cells.ravel() if is_list else cells
    if not axes and not is_list:
        raise FairstreamError("name the axes of the cell array, and then those within a cell")
    joined = _joined(cells, len(axes) - cells.ndim if axes else None)
    if not axes:
        if wanted.system and cells.size == wanted.system.K > 1:
            raise FairstreamError("the cells may be users or trials. Set axes to say which.")
        joined = np.moveaxis(joined, 0, -1)
    return from_array(FileArray.whole(joined, "matlab"), wanted, axes)


def _joined(cells: np.ndarray, inner: int | None) -> np.ndarray:
    """One array, with the cells' axes first. MATLAB keeps a vector as a row or a column."""
    first = cells.flat[0] if cells.size else np.empty(0)
    for index, cell in np.ndenumerate(cells):
        if not isinstance(cell, np.ndarray) or cell.dtype.kind not in "iufc":
            raise FairstreamError(f"{_name(index)} is not a full numeric array")
        if cell.shape != first.shape:
            raise FairstreamError(
                f"{_name(index)} has the shape {cell.shape}, and the first has {first.shape}. Only "
                "cells that each hold one link, as in H{rx, tx}, may differ."
            )
    check_size((cells.size, first.size))
    shape = (first.size,) if inner == 1 and first.size in first.shape else first.shape
    return np.array([*cells.flat], complex).reshape(*cells.shape, *shape)


def _from_links(cells: np.ndarray, mask: np.ndarray | None, axes: Axes | None) -> Arranged:
    outer, inner = _split(cells, axes)
    lengths = dict(zip(outer, (*cells.shape, 1), strict=False))
    K, J = (lengths["rx"], lengths["tx" if axes else "rx"]) if mask is None else mask.shape[:2]
    if cells.ndim > len(outer) or cells.size == 0 or (lengths["rx"], lengths["tx"]) != (K, J):
        raise FairstreamError(
            f"a cell array of shape {cells.shape} is not H{{{','.join(outer)}}} for {K} receivers "
            f"and {J} transmitters. Check the system, or set axes, such as 'trial rx tx N M'."
        )
    links = {index: _link(cell, inner, index) for index, cell in np.ndenumerate(cells)}
    places = {index: dict(zip(outer, (*index, 0), strict=False)) for index in links}
    if mask is None:
        shapes = {(at["rx"], at["tx"]): links[index].shape for index, at in places.items()}
        mask = mask_of(
            [shapes[k, k % J][1] for k in range(K)], [shapes[j % K, j][2] for j in range(J)]
        )
    N, M = antennas(mask)
    depth = len(next(iter(links.values())))
    shape = lengths.get("trial", depth), *mask.shape
    check_size(shape)
    H = np.zeros(shape, complex)
    for index, link in links.items():
        rx, tx, first = places[index]["rx"], places[index]["tx"], places[index].get("trial", 0)
        if link.shape not in ((depth, N[rx], M[tx]), (depth, *shape[3:])):
            sizes = dict(zip(_INNER, (depth, N[rx], M[tx]), strict=True))
            needed = tuple(sizes[axis] for axis in inner)
            if depth == 1:  # MATLAB drops a last axis of length 1
                needed = needed[:2]
            raise FairstreamError(
                f"{_name(index)} has the shape {cells[index].shape}, but this link needs "
                f"{needed}. Check the system, or set axes, which are now {quoted(outer + inner)}."
            )
        H[first : first + depth, rx, tx, : link.shape[1], : link.shape[2]] = link
    return Arranged.whole(H, mask)._replace(trial_axis=0 if outer[0] == "trial" else -1)


def _split(cells: np.ndarray, axes: Axes | None) -> tuple[Axes, Axes]:
    """The axes of the cell array, and those within a cell."""
    if axes is None:
        axes = ("rx", "tx", "trial", "N", "M") if cells.ndim > 2 else ("rx", "tx", "N", "M")
    axes = with_trial(axes + tuple(axis for axis in ("N", "M") if axis not in axes))
    is_whole = sorted(axes) == sorted(("rx", "tx", *_INNER))
    counts = (3, 2) if cells.ndim > 2 else (2, 3)
    for count in counts:
        if is_whole and {"rx", "tx"} <= set(axes[:count]) <= {"rx", "tx", "trial"}:
            return axes[:count], axes[count:]
    raise FairstreamError(
        f"the axes {quoted(axes)} do not suit a cell array. Name its axes first and then those "
        "within a cell, such as 'rx tx trial N M'."
    )


def _link(cell: object, axes: Axes, index: tuple[int, ...]) -> np.ndarray:
    """A cell's values as [trial, N, M]."""
    if not isinstance(cell, np.ndarray) or cell.dtype.kind not in "iufc" or cell.ndim > len(axes):
        raise FairstreamError(f"{_name(index)} is not a full numeric array of {quoted(axes)}")
    if cell.size == 0:
        raise FairstreamError(f"{_name(index)} is empty. Write zeros for a link without signal.")
    padded = cell.reshape(cell.shape + (1,) * (3 - cell.ndim))
    return padded.transpose(*map(with_trial(axes).index, _INNER))


def _name(index: tuple[int, ...]) -> str:
    return f"the cell {{{','.join(str(position + 1) for position in index)}}}"
