"""Arrays and block matrices: which axis is which.

Only the layout usual for the file's writer is ever assumed, and only if the shape fits no other
layout in common use.
"""

from itertools import product

import numpy as np

from fairstream.errors import FairstreamError
from fairstream.model.system import System
from fairstream.storage.channel_files.axes import AXES, BLOCK_AXES, Axes, quoted, with_trial
from fairstream.storage.channel_files.stored import Stored, check_size

Sizes = dict[str, int]

_LINKS, _MATRICES, _BLOCK = AXES[1:], ("N", "M", "rx", "tx"), BLOCK_AXES[1:]
_NUMPY = [AXES, _LINKS, BLOCK_AXES, _BLOCK]
_MATLAB = [(*_MATRICES, "trial"), (*_BLOCK, "trial")]
_COMMON = [
    axes
    for one in (_LINKS, _MATRICES, ("rx", "N", "tx", "M"), _BLOCK)
    for axes in (("trial", *one), (*one, "trial"), one)
]


def from_array(stored: Stored, system: System | None, axes: Axes | None) -> np.ndarray:
    shape = stored.values.shape
    if stored.values.size == 0:
        raise FairstreamError(f"the array is empty: its shape is {shape}")
    axes = axes or _assumed_axes(stored, system)
    sizes = _fit(stored, axes, _sizes_of(system) if system else None)
    if sizes is None:
        raise FairstreamError(f"the shape {shape} does not fit {quoted(axes)}{_needs(system)}")
    values = stored.values.reshape(*sizes.values())
    if "rx" in sizes:
        return np.array(values.transpose(*map(list(sizes).index, AXES)), complex, order="C")
    if system is None:
        raise FairstreamError("a block matrix does not show its users. Give the system.")
    return _cut_blocks(values.transpose(*map(list(sizes).index, BLOCK_AXES)), system)


def _assumed_axes(stored: Stored, system: System | None) -> Axes:
    shape = stored.values.shape
    usual, foreign = (_MATLAB, _NUMPY) if stored.writer == "matlab" else (_NUMPY, _MATLAB)
    wanted = _sizes_of(system) if system else None
    fits = _fitting(stored, usual, wanted)
    if not wanted:
        if not fits or _fitting(stored, foreign, None) or "rx" not in fits[0]:
            raise FairstreamError(f"the shape {shape} does not show the axes. Give system or axes.")
        wanted = _fit(stored, fits[0], None)
    rivals = _COMMON
    if stored.writer == "unknown" or not fits:
        # Column-major programs write HDF5 with the axes reversed.
        rivals = _COMMON + [axes[::-1] for axes in _COMMON]
    readings = _fitting(stored, fits + rivals, wanted)
    if fits and len(readings) == 1:
        return readings[0]
    if not readings:
        raise FairstreamError(
            f"the shape {shape} fits no usual layout{_needs(system)}. Check the system, or set "
            f"axes, such as {quoted(usual[0])}."
        )
    raise FairstreamError(
        f"the shape {shape} does not settle the order of the axes. Set axes to the order in the "
        f"file, such as {' or '.join(map(quoted, readings))}."
    )


def _fitting(stored: Stored, layouts: list[Axes], wanted: Sizes | None) -> list[Axes]:
    """Those of the layouts that fit, without any that reads the same as an earlier one."""
    readings: dict[Axes, Axes] = {}
    for axes in layouts:
        if sizes := _fit(stored, axes, wanted):
            lengths = sizes | (wanted or {}) | {"trial": sizes["trial"]}
            order = (part for axis in axes for part in axis.split("*") if lengths.get(part) != 1)
            readings.setdefault(tuple(order), axes)
    return list(readings.values())


def _fit(stored: Stored, axes: Axes, wanted: Sizes | None) -> Sizes | None:
    """The length of each axis, if the array can have these axes."""
    shape = stored.values.shape
    if stored.writer == "matlab":  # which drops trailing axes of length 1
        shape += (1,) * (len(axes) - len(shape))
    if len(shape) != len(axes):
        return None
    sizes = dict(zip(with_trial(axes), (*shape, 1), strict=False))
    if wanted and any(wanted.get(axis) != sizes[axis] for axis in axes if axis != "trial"):
        return None
    return sizes if sizes.get("rx") == sizes.get("tx") else None


def _sizes_of(system: System) -> Sizes:
    block = {"rx*N": sum(u.N for u in system.users), "tx*M": sum(u.M for u in system.users)}
    return dict(zip(_LINKS, system.channel_shape, strict=True)) | block


def _needs(system: System | None) -> str:
    if system is None:
        return ", with as many receivers as transmitters"
    sizes = ", ".join(f"{axis} = {size}" for axis, size in _sizes_of(system).items())
    return f" for {system}, where {sizes}"


def _cut_blocks(blocks: np.ndarray, system: System) -> np.ndarray:
    check_size(shape := (len(blocks), *system.channel_shape))
    H = np.zeros(shape, complex)
    tops = np.cumsum([0] + [user.N for user in system.users])
    lefts = np.cumsum([0] + [user.M for user in system.users])
    for rx, tx in product(range(system.K), repeat=2):
        block = blocks[:, tops[rx] : tops[rx + 1], lefts[tx] : lefts[tx + 1]]
        H[:, rx, tx, : block.shape[1], : block.shape[2]] = block
    return H
