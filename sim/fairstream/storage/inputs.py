"""Saved inputs: one HDF5 file for a block of trials."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from fairstream.channels.inputs import Inputs
from fairstream.storage import hdf5
from fairstream.storage.files import DamagedFile


def write_inputs(path: Path, inputs: Inputs, trials: range, **description: object) -> None:
    with hdf5.writing(path) as file:
        file.attrs.update(description, first_trial=trials.start)
        file["H"], file["U0"] = inputs.H, inputs.U0
        file["H"].attrs["axes"] = "trial rx tx N M"
        file.update(inputs.positions)
        if inputs.estimate is not inputs.H:
            file["H_estimate"] = inputs.estimate


def check_inputs(folder: Path, name: str) -> None:
    with hdf5.reading(folder / name) as file:
        if file.attrs.get("name") != name:
            raise DamagedFile(folder / name)


def read_inputs(paths: Iterable[Path], trials: range) -> Inputs:
    """The trials, from the files that hold them."""
    H, estimate, U0 = [], [], []
    for path in paths:
        with hdf5.reading(path) as file:
            first = int(file.attrs["first_trial"])
            part = slice(max(trials.start - first, 0), trials.stop - first)
            H.append(file["H"][part])
            U0.append(file["U0"][:, part])
            estimate += [file["H_estimate"][part]] if "H_estimate" in file else []
    true = np.concatenate(H)
    return Inputs(true, np.concatenate(estimate) if estimate else true, np.concatenate(U0, axis=1))


def checksum(inputs: Inputs, trials: range) -> int:
    """A 64-bit sum of the inputs' bits, weighted by trial. It adds over parts, modulo 2^64."""
    arrays = [inputs.H, *inputs.U0] + [inputs.estimate] * (inputs.estimate is not inputs.H)
    words = sum(array.reshape(len(trials), -1).view(np.uint64).sum(1) for array in arrays)
    return int((words * (2 * np.arange(trials.start, trials.stop, dtype=np.uint64) + 1)).sum())
