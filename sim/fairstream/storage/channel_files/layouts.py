"""Which axis of an array is which.

Only the layout usual for the file's writer is ever assumed, and only if the shape fits no other
layout in common use.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import prod

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.model.system import System
from fairstream.storage.channel_files.axes import CHANNELS, Axes, Quantity, parse_axes, quoted
from fairstream.storage.channel_files.stored import Shape, Stored, check_size

Sizes = dict[str, int]


@dataclass(frozen=True)
class Wanted:
    """What the caller knows of a file."""

    quantity: Quantity
    system: System | None

    @property
    def mask(self) -> np.ndarray | None:
        if self.system is None:
            return None
        return self.system.channel_mask if self.quantity is CHANNELS else self.system.precoder_mask

    @property
    def sizes(self) -> Sizes | None:
        if (mask := self.mask) is None:
            return None
        sizes = dict(zip(self.quantity.axes, mask.shape, strict=True))
        if self.quantity.block:
            sizes |= dict(zip(self.quantity.block, map(sum, antennas(mask)), strict=True))
        return sizes

    def __str__(self) -> str:
        sizes = ", ".join(f"{axis} = {size}" for axis, size in (self.sizes or {}).items())
        return f" for {self.system}, where {sizes}" if self.system else ""


def antennas(mask: np.ndarray) -> tuple[list[int], list[int]]:
    """Of each receiver and of each transmitter."""
    return mask.any((1, 3)).sum(1).tolist(), mask.any((0, 2)).sum(1).tolist()


def mask_of(N: Sequence[int], M: Sequence[int]) -> np.ndarray:
    """[rx, tx, N, M] for receivers and transmitters with so many antennas."""
    check_size((len(N), len(M), max(N), max(M)))
    rows, cols = (np.arange(max(counts)) < np.array(counts)[:, None] for counts in (N, M))
    return rows[:, None, :, None] & cols[None, :, None, :]


def axes_of(stored: Stored, wanted: Wanted, named: Axes | None) -> Axes:
    if not named and stored.axes:
        named = parse_axes(stored.axes, wanted.quantity)
    if not named and stored.labels:
        with suppress(FairstreamError):
            named = parse_axes(stored.labels, wanted.quantity)
    if named and not _fit(stored, named, wanted.quantity, wanted.sizes):
        raise FairstreamError(f"the shape {stored.shape} does not fit {quoted(named)}{wanted}")
    return named or _assumed(stored, wanted)


def shape_for(stored: Stored, axes: Axes) -> Shape:
    """MATLAB drops trailing axes of length 1."""
    return stored.shape + (1,) * (len(axes) - len(stored.shape)) * (stored.writer == "matlab")


def _assumed(stored: Stored, wanted: Wanted) -> Axes:
    shape, quantity, sizes = stored.shape, wanted.quantity, wanted.sizes
    block = [quantity.block] if quantity.block else []
    numpy = [axes for one in (quantity.axes, *block) for axes in (("trial", *one), one)]
    matlab = [(*one, "trial") for one in (quantity.matlab, *block)]
    usual, foreign = (matlab, numpy) if stored.writer == "matlab" else (numpy, matlab)
    fits = _fitting(stored, usual, quantity, sizes)
    if not sizes:
        if not fits or _fitting(stored, foreign, quantity, None) or "rx" not in fits[0]:
            raise FairstreamError(f"the shape {shape} does not show the axes. Give system or axes.")
        sizes = _fit(stored, fits[0], quantity, None)
    rivals = [
        axes
        for one in (quantity.axes, quantity.matlab, *quantity.others, *block)
        for axes in (("trial", *one), (*one, "trial"), one)
    ]
    if stored.writer == "unknown" or not fits:
        # Column-major programs write HDF5 with the axes reversed.
        rivals += [axes[::-1] for axes in rivals]
    readings = _fitting(stored, fits + rivals, quantity, sizes)
    if fits and len(readings) == 1:
        return readings[0]
    if not readings:
        raise FairstreamError(
            f"the shape {shape} fits no usual layout{wanted}. Check the system, or set axes, such "
            f"as {quoted(usual[0])}. Leave out an axis that the file lacks, repeat 'trial' for "
            "times and frequencies, and name an axis of real and imaginary parts 'part'."
        )
    raise FairstreamError(
        f"the shape {shape} does not settle the order of the axes. Set axes to the order in the "
        f"file, such as {' or '.join(map(quoted, readings))}."
    )


def _fitting(
    stored: Stored, layouts: list[Axes], quantity: Quantity, wanted: Sizes | None
) -> list[Axes]:
    """Those of the layouts that fit, without any that reads the same as an earlier one."""
    readings: dict[Axes, Axes] = {}
    for axes in layouts:
        sizes = _fit(stored, axes, quantity, wanted)
        # With nothing else to go by, two equal lengths are the sign of the users' axes.
        if sizes and (wanted or sizes.get("rx") == sizes.get("tx")):
            lengths = sizes | (wanted or {}) | {"trial": sizes["trial"]}
            order = (part for axis in axes for part in axis.split("*") if lengths.get(part) != 1)
            readings.setdefault(tuple(order), axes)
    return list(readings.values())


def _fit(stored: Stored, axes: Axes, quantity: Quantity, wanted: Sizes | None) -> Sizes | None:
    """The length of each axis, if the array can have these axes."""
    if len(shape := shape_for(stored, axes)) != len(axes):
        return None
    named = list(zip(axes, shape, strict=True))
    own = quantity.block if set(axes) & set(quantity.block) else quantity.axes
    sizes = {axis: prod(n for name, n in named if name == axis) for axis in ("trial", *own)}
    if dict(named).get("part", 2) != 2 or (wanted and any(wanted.get(a) != sizes[a] for a in own)):
        return None
    return sizes
