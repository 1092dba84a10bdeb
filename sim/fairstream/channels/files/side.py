"""Arrays that go with a file of channels, and have any shape within a trial."""

from math import prod
from pathlib import Path

import numpy as np

from fairstream.channels.files.formats import naming
from fairstream.channels.files.layouts import COUNTING, axis_names, quoted, shape_for
from fairstream.channels.files.load import Extent, at_positions, open_array
from fairstream.channels.files.variables import decoding
from fairstream.channels.keys import FileVariable
from fairstream.errors import FairstreamError


def read_side(
    path: Path,
    name: str,
    given: FileVariable,
    positions: np.ndarray,
    extent: Extent,
    beside_channels: bool = False,
    trial_axis: int | None = 0,
) -> np.ndarray:
    """Its values for the channels at these positions. It may have them by trial or by sample.

    `extent` is that of the channels' file, and `trial_axis` holds where no axes are named.
    """
    with naming(path), decoding():
        array = open_array(path, name, given.variable)
        shape = array.shape
        if given.axes:
            axes = tuple(axis.lower() for axis in axis_names(given.axes))
            shape = shape_for(array, axes)
            if len(shape) != len(axes):
                raise FairstreamError(f"{name} has the shape {shape}, unlike {quoted(axes)}")
            counting = [at for axis in COUNTING for at in range(len(axes)) if axes[at] == axis]
        elif trial_axis is None:
            raise FairstreamError(f"give the axes of {name}, as in {{axes: element trial}}")
        elif extent.is_single and beside_channels and shape[trial_axis:][:1] != (1,):
            counting = []  # as MATLAB saves a single trial
        else:
            counting = [trial_axis % len(shape)] if shape else []

        count, trials = prod(shape[at] for at in counting), extent.channels // extent.samples
        if count == trials and len(counting) < 2:
            positions = positions // extent.samples
        elif count != extent.channels and (beside_channels or extent.samples > 1):
            raise FairstreamError(
                f"the channels have {trials:,} trials, and {name} of the shape {shape} has "
                f"{count:,}. Give its axes, as in {{file: {given.file}, axes: element trial}}."
            )
        if positions.max(initial=-1) >= count:
            raise FairstreamError(
                f"it has {count:,} trials along its axis, not {positions.max() + 1:,}"
            )
        inner = prod(shape[at] for at in counting[1:])

        def read(rows: range) -> np.ndarray:
            first, stop = rows.start // inner, -(-rows.stop // inner)
            box = (
                slice(first, stop) if [at] == counting[:1] else slice(None)
                for at in range(len(array.shape))
            )
            values = array.read(tuple(box))
            values = values.reshape(values.shape + shape[values.ndim :])
            values = np.moveaxis(values, counting, range(len(counting)))
            values = values.reshape(-1, *values.shape[len(counting) :])
            return values[rows.start - first * inner :][: len(rows)]

        return np.array(at_positions(read, positions), order="C")
