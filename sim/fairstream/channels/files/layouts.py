"""What a file may hold, the names of its axes, and which axis of an array is which.

Only the layout usual for the file's writer is ever assumed, and only if the shape fits no other
layout in common use.
"""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import prod

import numpy as np

from fairstream.channels.files.variables import FileArray, Shape, check_size
from fairstream.errors import FairstreamError
from fairstream.model.system import System
from fairstream.values import choice

Axes = tuple[str, ...]
Sizes = dict[str, int]
COUNTING = "trial", "sample"


@dataclass(frozen=True)
class Quantity:
    """The axes of one trial, in the orders that people keep them."""

    symbol: str
    axes: Axes  # our order, which is also NumPy's
    matlab: Axes
    entry: str  # how a message names an entry
    others: tuple[Axes, ...] = ()  # common, but never assumed
    block: Axes = ()  # of one matrix with the users' matrices as its blocks

    def of(self, axes: Axes) -> Axes:
        """Our order of a trial's axes, in the form that these have."""
        return self.block if any("*" in axis for axis in axes) else self.axes

    def without(self, dropped: Collection[str]) -> "Quantity":
        """What one variable holds, if the file has one for each index of the dropped axes."""

        def kept(axes: Axes) -> Axes:
            return tuple(axis for axis in axes if axis not in dropped)

        others = tuple(map(kept, self.others))
        return Quantity(self.symbol, kept(self.axes), kept(self.matlab), self.entry, others)


CHANNELS = Quantity(
    "H",
    ("rx", "tx", "N", "M"),
    ("N", "M", "rx", "tx"),
    "trial {}, rx {}, tx {}, row {}, col {}",
    others=(("rx", "N", "tx", "M"),),
    block=("rx*N", "tx*M"),
)
PRECODERS = Quantity(
    "F",
    ("user", "M", "stream"),
    ("M", "stream", "user"),
    "trial {}, user {}, row {}, stream {}",
    block=("M", "user*stream"),
)


def parse_axes(text: object, quantity: Quantity = CHANNELS) -> Axes:
    """Axes in any order. One that is left out has length 1, and only `sample` may be repeated.

    >>> parse_axes("[n, m, RX, TX]"), parse_axes("trial rx*N tx*M sample part")
    (('N', 'M', 'rx', 'tx'), ('trial', 'rx*N', 'tx*M', 'sample', 'part'))
    """
    known = tuple(dict.fromkeys([*COUNTING, *quantity.axes, *quantity.block, "part"]))
    axes = tuple(choice("axis", word, known) for word in axis_names(text))
    require_one_trial(axes)
    single = [axis for axis in axes if axis != "sample"]
    is_mixed = not set(axes) <= {*COUNTING, *quantity.of(axes), "part"}
    if not axes or is_mixed or len(set(single)) < len(single):
        block = (
            f", or for a block matrix each of {quoted(quantity.block)}" if quantity.block else ""
        )
        raise FairstreamError(
            f"cannot use the axes {text!r}. Name each of {quoted(quantity.axes)} once{block}, "
            "with 'trial', in the file's order."
        )
    return axes


def axis_names(text: object) -> Axes:
    return tuple(re.findall(r"""[^\s,;()\[\]{}'"]+""", re.sub(r"\s*\*\s*", "*", str(text))))


def require_one_trial(axes: Axes) -> None:
    if axes.count("trial") > 1:
        raise FairstreamError(
            f"'trial' may stand only once in {quoted(axes)}, for independent drops. Write 'sample' "
            "for subcarriers, time steps and whatever else belongs together."
        )


def with_trial(axes: Axes) -> Axes:
    return axes if "trial" in axes else (*axes, "trial")


def quoted(axes: Axes) -> str:
    return repr(" ".join(axes))


@dataclass(frozen=True)
class Wanted:
    """What the caller knows of a file."""

    quantity: Quantity
    system: System | None
    mask: np.ndarray | None  # of one trial: false on padding

    @classmethod
    def of(cls, quantity: Quantity, system: System | str | None) -> "Wanted":
        if system is None:
            return cls(quantity, None, None)
        system = System.parse(system)
        mask = system.channel_mask if quantity is CHANNELS else system.precoder_mask
        return cls(quantity, system, mask)

    @property
    def sizes(self) -> Sizes | None:
        mask = self.mask
        if mask is None:
            return None
        sizes = dict(zip(self.quantity.axes, mask.shape, strict=True))
        if self.quantity.block:
            sizes |= dict(zip(self.quantity.block, map(sum, antennas(mask)), strict=True))
        return sizes

    def __str__(self) -> str:
        sizes = ", ".join(f"{axis} = {size}" for axis, size in (self.sizes or {}).items())
        return f" for {self.system}, where {sizes}" if self.system else ""


def antennas(mask: np.ndarray) -> tuple[list[int], list[int]]:
    """The rows and the columns of each block: the antennas, or for precoders the streams."""
    mask = mask if mask.ndim == 4 else mask[None]
    return mask.any((1, 3)).sum(1).tolist(), mask.any((0, 2)).sum(1).tolist()


def mask_of(N: Sequence[int], M: Sequence[int]) -> np.ndarray:
    """[rx, tx, N, M] for receivers and transmitters with so many antennas."""
    check_size((len(N), len(M), max(N), max(M)))
    rows, cols = (np.arange(max(counts)) < np.array(counts)[:, None] for counts in (N, M))
    return rows[:, None, :, None] & cols[None, :, None, :]


def axes_of(array: FileArray, wanted: Wanted, named: Axes | None) -> Axes:
    if not named and array.axes:
        named = parse_axes(array.axes, wanted.quantity)
    if not named and array.labels:
        with suppress(FairstreamError):
            named = parse_axes(array.labels, wanted.quantity)
    if named and not _fit(array, named, wanted.quantity, wanted.sizes):
        raise FairstreamError(f"the shape {array.shape} does not fit {quoted(named)}{wanted}")
    return named or _assumed(array, wanted)


def shape_for(array: FileArray, axes: Axes) -> Shape:
    """MATLAB drops trailing axes of length 1."""
    if array.writer != "matlab":
        return array.shape
    return array.shape + (1,) * (len(axes) - len(array.shape))


def _assumed(array: FileArray, wanted: Wanted) -> Axes:
    shape, quantity, sizes = array.shape, wanted.quantity, wanted.sizes
    block = [quantity.block] if quantity.block else []
    numpy = [axes for one in (quantity.axes, *block) for axes in (("trial", *one), one)]
    matlab = [(*one, "trial") for one in (quantity.matlab, *block)]
    usual, foreign = (matlab, numpy) if array.writer == "matlab" else (numpy, matlab)
    fits = _fitting(array, usual, quantity, sizes)
    if not sizes:
        if not fits or _fitting(array, foreign, quantity, None) or "rx" not in fits[0]:
            raise FairstreamError(f"the shape {shape} does not show the axes. Give system or axes.")
        sizes = _fit(array, fits[0], quantity, None)
    rivals = [
        axes
        for one in (quantity.axes, quantity.matlab, *quantity.others, *block)
        for axes in (("trial", *one), (*one, "trial"), one)
    ]
    if array.writer == "unknown" or not fits:
        # Column-major programs write HDF5 with the axes reversed.
        rivals += [axes[::-1] for axes in rivals]
    readings = _fitting(array, fits + rivals, quantity, sizes)
    if fits and len(readings) == 1:
        return readings[0]
    if not readings:
        raise FairstreamError(
            f"the shape {shape} fits no usual layout{wanted}. Check the system, or set axes, such "
            f"as {quoted(usual[0])}. Leave out an axis that the file lacks, write 'sample' for "
            "times and frequencies, and name an axis of real and imaginary parts 'part'."
        )
    raise FairstreamError(
        f"the shape {shape} fits more than one order of the axes. Set axes to the order in the "
        f"file, such as {' or '.join(map(quoted, readings))}."
    )


def _fitting(
    array: FileArray, layouts: list[Axes], quantity: Quantity, wanted: Sizes | None
) -> list[Axes]:
    """The layouts that fit. Of several that give the same values, only the first is kept."""
    readings: dict[Axes, Axes] = {}
    for axes in layouts:
        sizes = _fit(array, axes, quantity, wanted)
        # With nothing else to go by, two equal lengths are the sign of the users' axes.
        if sizes and (wanted or sizes.get("rx") == sizes.get("tx")):
            lengths = sizes | (wanted or {}) | {"trial": sizes["trial"]}
            order = (part for axis in axes for part in axis.split("*") if lengths.get(part) != 1)
            readings.setdefault(tuple(order), axes)
    return list(readings.values())


def _fit(array: FileArray, axes: Axes, quantity: Quantity, wanted: Sizes | None) -> Sizes | None:
    """The length of each axis, if the array can have these axes."""
    shape = shape_for(array, axes)
    if len(shape) != len(axes):
        return None
    named = list(zip(axes, shape, strict=True))
    own = quantity.of(axes)
    sizes = {axis: prod(n for name, n in named if name == axis) for axis in ("trial", *own)}
    if dict(named).get("part", 2) != 2 or (wanted and any(wanted.get(a) != sizes[a] for a in own)):
        return None
    return sizes
